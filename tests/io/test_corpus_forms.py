"""One corpus, as different people and tools write it."""

import json

import numpy as np
import pytest
import soundfile

from jaxasr.corpora import aurora
from jaxasr.errors import stop
from jaxasr.evaluation.aurora import aurora2_table, aurora4_table
from jaxasr.io.audio import read_mono
from jaxasr.io.corpus import Reading, read_corpus

SAID = {"a_1": ("Zwölf", "три"), "b": ("yes",)}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "clips").mkdir()
    for name in ("a 1", "b"):
        soundfile.write(tmp_path / f"clips/{name}.wav", np.sin(np.arange(8000)) / 2, 8000)
    return tmp_path


def assert_corpus(path):
    utterances = read_corpus(path)
    assert {u.id: u.words for u in utterances} == SAID
    assert all(len(read_mono(u.audio, 8000)) == 8000 for u in utterances)


NEMO = [
    {"audio_filepath": "clips/a 1.wav", "duration": 0.9, "text": "Zwölf три"},
    {"audio_filepath": "clips/b.wav", "text": "yes"},
]
MANIFESTS = {
    "plain.csv": 'file,text\nclips/a 1.wav,"Zwölf, три!"\nclips/b.wav,yes\n',
    "excel.csv": "sep=;\nMy recordings, 2026;\n;\nFile Name; Transcript \n"
    "clips\\a 1.wav;Zwölf,\u00a0три\n;\n\nclips/b.wav;yes\u200b;\n",
    "headerless.tsv": "clips/a 1.wav\tZwölf три\nclips/b.wav\tyes\n",
    "voice.tsv": 'client_id\tpath\tsentence\tup_votes\nx\ta 1.wav\t"Zwölf три\t2\ny\tb.wav\tyes.\t1\n',
    "nemo.json": "".join(json.dumps(row) + "\n" for row in NEMO),
    "array.json": json.dumps(NEMO, indent=1),
    "labels.mlf": '#!MLF!#\n"*/a 1.lab"\n0 100 sil\n100 200 Zwölf -3.5\n200 300 три\n.\n"*/b.lab"\nyes\n.\n',
}


@pytest.mark.parametrize("name", MANIFESTS)
@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r"), ("utf-16-be", "\n")]
)
def test_manifests(folder, name, encoding, newline):
    (folder / name).write_bytes(MANIFESTS[name].replace("\n", newline).encode(encoding))
    assert_corpus(folder / name)


def test_transcripts_beside_the_recordings(folder):
    (folder / "clips/a 1.txt").write_text("Zwölf,\nтри.")
    (folder / "clips/b.lab").write_text("0 10 sil\n10 20 yes\n")
    (folder / "clips/._b.wav").write_text("left by macOS")
    assert_corpus(folder)


def test_a_folder_for_each_word(tmp_path):
    for word in ("no", "yes"):
        (tmp_path / word).mkdir()
        soundfile.write(tmp_path / word / "1.wav", np.ones(9), 8000)
    assert [(u.id, u.words) for u in read_corpus(tmp_path)] == [("no-1", ("no",)), ("yes-1", ("yes",))]


def test_parts_of_one_file_with_decimal_commas(folder):
    (folder / "m.csv").write_text("path;start;end;text\nb.wav;0;0,25;x\nb.wav;0,5;;y\n")
    assert [(u.id, len(read_mono(u.audio, 8000))) for u in read_corpus(folder)] == [
        ("b-1", 2000),
        ("b-2", 4000),
    ]


def test_pipes_run_only_when_allowed(folder):
    (folder / "wav.scp").write_text(f"b cat '{folder}/clips/b.wav' |\n")
    (utterance,) = read_corpus(folder, reading=Reading(allow_pipes=True))
    assert len(read_mono(utterance.audio, 8000)) == 8000


def test_a_code_page_must_be_named(cli, tmp_path):
    (tmp_path / "ref").write_bytes("a\nb Zwölf, ja.\n".encode("cp1252"))
    (tmp_path / "hyp").write_text("a oops\nb ZWÖLF ja\n")
    status, _, err = cli("score", tmp_path / "ref", tmp_path / "hyp")
    assert status == 2 and "ref:2" in err and "--encoding" in err
    _, out, err = cli("score", tmp_path / "ref", tmp_path / "hyp", "--encoding=cp1252", "--nopunctuation")
    assert "[ 1 / 2, 1 ins" in out and "letter case" in err and "punctuation" in err


def test_validate_reports_everything_at_once(cli, folder):
    (folder / "cut.wav").write_bytes((folder / "clips/b.wav").read_bytes()[:9000])
    (folder / "wav.scp").write_text("a clips/b.wav\nb gone.wav\nc cut.wav\nd ls |\na clips/b.wav\n")
    (folder / "text").write_bytes(b"a yes zebra\nb yes\nb yes\nz caf\xe9\n")
    (folder / "utt2spk").write_text("a s\nb s\nc s\ny s\n")
    (folder / "dict").write_text("yes Y\nno\n")
    status, out, _ = cli("validate", folder, f"--lexicon={folder}/dict")
    causes = {
        "wav.scp:2": "gone.wav: cannot be read",
        "wav.scp:3": "truncated",
        "wav.scp:4": "--allow_pipes",
        "wav.scp:5": "twice",
        "text:1": "lacks zebra",
        "text:3": "twice",
        "text:4": "UTF-8",
        "utt2spk:4": "no audio",
        "dict:2": "no pronunciation",
    }
    assert status == 1
    for place, cause in causes.items():
        assert any(place in line and cause in line for line in out.splitlines()), place


def test_an_aurora4_tree(tmp_path):
    samples = np.sin(np.arange(4000)) / 2
    for name in ("train_clean/011_16k/011c0201.wv1", "TEST_03/440C0201.WV1", "test/car_wv2/440c0201.wv2"):
        (tmp_path / name).parent.mkdir(parents=True)
        form = {"format": "NIST"} if "train" in name else {"format": "RAW", "endian": "big"}
        soundfile.write(tmp_path / name, samples, 16000, "PCM_16", **form)
    (tmp_path / "a.dot").write_text("Mr\\. Smith [door_slam] . spoke (011c0201)\nit\\'s so (440c0201)\n")
    sets = aurora.aurora4_sets(tmp_path, tmp_path, stop)
    assert {name: u.words for name, (u,) in sets.items()} == {
        "train": ("MR.", "SMITH", "SPOKE"),
        "03": ("IT'S", "SO"),
        "09": ("IT'S", "SO"),
    }
    for (utterance,) in sets.values():
        np.testing.assert_allclose(read_mono(utterance.audio, 16000), samples, atol=1e-4)


def test_the_aurora_tables_average_as_the_papers_do():
    *_, last = aurora2_table(
        {"A1_clean": 1, "A1_20": 10, "A1_0": 30, "A1_-5": 90, "B2_20": 0, "B2_0": 0}
    ).splitlines()
    assert last.replace(" ", "") == "|0-20|80.00|-|-|-|80.00|-|100.00|-|-|100.00|-|-|-|90.00|"
    assert aurora4_table({"x": {"01": 10, "14": 30}}).endswith("30.00 | 20.00 |\n")
