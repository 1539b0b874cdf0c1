"""The main job, from the command line, on real recordings with small models."""

import json

import pytest

from jaxasr import batching
from jaxasr.corpora import synthetic, tasks
from jaxasr.features.frontend import FrontEnd
from jaxasr.io.kaldi import write_corpus

pytestmark = pytest.mark.usefixtures("optimised")


def test_noise_robust_methods_beat_the_baseline_on_digits(data_root, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(batching, "_SHORT_BUCKETS", (768,))  # one program for each method
    write_corpus(tmp_path / "train", tasks.open_task("digits", data_root).utterances("train")[::4])
    assert (
        cli("train", f"--data={tmp_path}/train", "--gaussians=2", "--methods=vts", f"--out={tmp_path}/model")[
            0
        ]
        == 0
    )
    arguments = ["--task=digits", "--split=dev", "--noises=city", f"--model={tmp_path}/model"]
    assert cli("benchmark", *arguments, f"--out={tmp_path}", "--methods=baseline,vts,se,mft-snr")[0] == 0
    methods = json.loads((tmp_path / "results.json").read_text())["methods"]
    assert all(method["clean"]["wer"] < 8 for method in methods.values())
    assert methods["vts"]["gain"] > 45 and methods["se"]["gain"] > 20 and methods["mft-snr"]["gain"] > 20


def test_an4_from_prepare_to_score(data_root, cli, tmp_path):
    assert cli("prepare", "an4", f"--out={tmp_path}")[0] == 0
    write_corpus(tmp_path / "few", tasks.open_task("an4", data_root).utterances("train")[::4])
    model = ["--methods=baseline", "--gaussians=2", f"--lexicon={tmp_path}/lexicon.txt"]
    assert cli("train", f"--data={tmp_path}/few", *model, f"--out={tmp_path}/model")[0] == 0
    search = ["--method=baseline", f"--lm={tmp_path}/lm.arpa", f"--data={tmp_path}/dev"]
    (tmp_path / "hyp").write_text(cli("decode", f"--model={tmp_path}/model", *search)[1])
    assert json.loads(cli("score", tmp_path / "dev", tmp_path / "hyp", "--json")[1])["wer"] < 30


def test_synthetic_speech_needs_no_data():
    utterances = synthetic.synthetic_utterances("dev")
    frames = sum(FrontEnd.for_rate(8000).frames_in(len(u.audio.samples)) for u in utterances)
    assert sum(len(u.words) for u in utterances) == 240 and 40 < frames / 240 < 100
