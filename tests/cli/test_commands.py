import json
import subprocess
import sys

import numpy as np
import pytest
import soundfile

from jaxasr.cli.main import COMMANDS
from jaxasr.io.kaldi import write_corpus
from jaxasr.methods.registry import METHODS
from tests import toy


def test_mix_decode_and_score(cli, toy_model_folder, toy_data, tmp_path):
    soundfile.write(tmp_path / "hiss.wav", np.random.default_rng(0).normal(0, 0.1, 9000), 16000)
    for out in ("noisy", "again"):
        assert (
            cli(
                "mix",
                f"--data={toy_data}",
                f"--noise={tmp_path}/hiss.wav",
                "--snr=15",
                f"--out={tmp_path / out}",
            )[0]
            == 0
        )
    assert (tmp_path / "noisy/wav/toy003.wav").read_bytes() == (
        tmp_path / "again/wav/toy003.wav"
    ).read_bytes()
    for method in ("vts", "mft-oracle"):
        status, out, _ = cli(
            "decode", f"--model={toy_model_folder}", f"--method={method}", f"--data={tmp_path}/noisy"
        )
        assert (status, out) == (0, (toy_data / "text").read_text())
    (tmp_path / "hyp").write_text(out.replace("\n", " extra\n", 1))
    status, out, _ = cli("score", toy_data, tmp_path / "hyp", "--json")
    assert (status, json.loads(out)["insertions"], json.loads(out)["deletions"]) == (0, 1, 0)


def test_bad_files_are_named_and_the_rest_decoded_in_order(toy_model_folder, toy_data, tmp_path):
    (tmp_path / "text.wav").write_text("not audio")
    (tmp_path / "empty.wav").touch()
    soundfile.write(tmp_path / "click.wav", np.ones(10), 8000)
    files = [
        toy_data / "wav/toy004.wav",
        *(tmp_path / f"{name}.wav" for name in ("text", "empty", "click", "gone")),
    ]
    command = [sys.executable, "-m", "jaxasr", "decode", f"--model={toy_model_folder}", "--method=baseline"]
    environment = {"XDG_CACHE_HOME": str(tmp_path)}
    result = subprocess.run(
        [*command, *files, toy_data / "wav/toy001.wav"], capture_output=True, env=environment
    )
    assert result.returncode == 1
    assert [line.split()[0] for line in result.stdout.decode().splitlines()] == ["toy004", "toy001"]
    for cause in (
        "text.wav: is not readable",
        "empty.wav: is not readable audio: the file is empty",
        "click.wav: is shorter",
        "gone.wav: cannot be read",
    ):
        assert cause in result.stderr.decode()
    assert b"Traceback" not in result.stderr


def test_training_phones_skips_and_names_bad_utterances(cli, toy_data, tmp_path):
    data = tmp_path / "train"
    write_corpus(data, toy.corpus(60, seed=0))
    lines = (data / "text").read_text().upper().replace("TOY", "toy").splitlines()
    lines[:3] = ["toy000 au zebra", "toy001" + " au" * 40, "toy002 au"]
    (data / "text").write_text("\n".join(lines))
    (data / "wav/toy002.wav").write_bytes(b"RIFF")
    (tmp_path / "dict").write_text("".join(f"{word} {' '.join(v[0])}\n" for word, v in toy.LEXICON.items()))
    arguments = [
        f"--data={data}",
        f"--out={tmp_path}/model",
        f"--lexicon={tmp_path}/dict",
        "--methods=baseline",
    ]
    status, _, err = cli("train", *arguments, "--gaussians=2")
    assert status == 1
    for cause in (
        "toy000: the lexicon lacks zebra",
        "toy001: is too short",
        "toy002.wav: is not readable",
        "57 utterances",
    ):
        assert cause in err

    decode = ["decode", f"--model={tmp_path}/model", f"--data={toy_data}"]
    assert cli(*decode, "--method=baseline")[:2] == (0, (toy_data / "text").read_text())
    (tmp_path / "lm").write_text("\\data\\\n\\1-grams:\n-1 </s>\n-1 AU\n-1 other\n\\end\\\n")
    _, out, err = cli(*decode, "--method=baseline", f"--lm={tmp_path}/lm")
    assert {word for line in out.splitlines() for word in line.split()[1:]} == {"au"} and "other" in err
    status, _, err = cli(*decode, "--method=vts")
    assert status == 2 and "--methods=vts" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("transcribe", "no command"),
        ("decode --model=MODEL", "either --data or audio files"),
        ("decode --model=MODEL --nonsense a.wav", "nonsense"),
        ("decode --model=MODEL --method=vst a.wav", "did you mean vts"),
        ("decode --model=MODEL --method=vts:phase=x a.wav", "takes a number"),
        ("decode --model=MODEL --method=mft-oracle a.wav", "needs the clean speech"),
        ("decode --model=MODEL a.wav", "no input could be decoded"),
        ("decode --model=nowhere a.wav", "nowhere: is not a model"),
        ("train --out=somewhere", "--data is required"),
        ("train --data=nowhere --out=somewhere", "nowhere: does not exist"),
        ("benchmark --flagfile=nowhere", "nowhere"),
        ("score only-one", "two files"),
    ],
)
def test_mistakes_exit_with_2_and_a_reason(cli, toy_model_folder, arguments, message):
    status, out, err = cli(*arguments.replace("MODEL", str(toy_model_folder)).split())
    assert (status, out) == (2, "") and message in err


def test_a_missing_hypothesis_counts_as_deleted(cli, tmp_path):
    (tmp_path / "ref").write_text("a ONE TWO\nb THREE FOUR\n")
    (tmp_path / "hyp").write_text("one two (a)\n")
    status, out, err = cli("score", tmp_path / "ref", tmp_path / "hyp")
    assert status == 1 and out.startswith("%WER 50.00 [ 2 / 4, 0 ins, 2 del") and "utterance b" in err


@pytest.mark.parametrize("command", COMMANDS)
def test_help_shows_an_example(cli, command):
    status, out, _ = cli(command, "--help")
    assert status == 0 and f"example: jaxasr {command}" in out


def test_methods_lists_the_registry(cli):
    assert [line.split()[0] for line in cli("methods")[1].splitlines()] == list(METHODS)
    assert "phase=" in cli("methods", "vts")[1]
