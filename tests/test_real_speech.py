"""The main job, from the command line, on real recordings with small models."""

import json

import pytest

from jaxasr.corpora import synthetic
from jaxasr.features.frontend import FrontEnd


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return tmp_path_factory.mktemp("digits")


def test_noise_robust_methods_beat_the_baseline_on_digits(data_root, cli, out):
    arguments = ["--task=digits", "--split=dev", "--noises=city", "--gaussians=2", f"--out={out}"]
    assert cli("benchmark", *arguments, "--methods=baseline,vts,mft-snr,mft-oracle")[0] == 0
    methods = json.loads((out / "results.json").read_text())["methods"]
    assert all(method["clean"]["wer"] < 4 for method in methods.values())
    assert (
        methods["vts"]["gain"] > 50 and methods["mft-oracle"]["gain"] > 60 and methods["mft-snr"]["gain"] > 25
    )


def test_an4_from_prepare_to_score(data_root, cli, tmp_path):
    assert cli("prepare", "an4", f"--out={tmp_path}")[0] == 0
    model = [
        "--methods=baseline",
        "--gaussians=2",
        f"--lexicon={tmp_path}/lexicon.txt",
        f"--out={tmp_path}/model",
    ]
    assert cli("train", f"--data={tmp_path}/train", *model)[0] == 0
    search = ["--method=baseline", f"--lm={tmp_path}/lm.arpa", f"--data={tmp_path}/dev"]
    (tmp_path / "hyp").write_text(cli("decode", f"--model={tmp_path}/model", *search)[1])
    assert json.loads(cli("score", tmp_path / "dev", tmp_path / "hyp", "--json")[1])["wer"] < 20


def test_synthetic_speech_needs_no_data():
    utterances = synthetic.synthetic_utterances("dev")
    frames = sum(FrontEnd.for_rate(8000).frames_in(len(u.audio.samples)) for u in utterances)
    assert sum(len(u.words) for u in utterances) == 240 and 40 < frames / 240 < 100
