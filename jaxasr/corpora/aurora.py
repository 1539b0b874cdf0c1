"""The layouts of Aurora-2 and Aurora-4, for those who hold them. Letter case never matters."""

import dataclasses
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from jaxasr.corpora.digits import DIGITS
from jaxasr.errors import InputError, OnError
from jaxasr.io.audio import AudioFile, RawFormat
from jaxasr.io.text import numbered_lines
from jaxasr.io.utterance import Utterance

TRAIN = "train"
AURORA4_NOISES = ("clean", "car", "babble", "restaurant", "street", "airport", "train")

_WORDS = {**dict(zip("Z123456789", DIGITS, strict=True)), "O": "oh"}
_AURORA2_NAME = re.compile(r"([A-Z]+)_([1-9ZO]+)[AB]")
_AURORA2_FOLDER = re.compile(r"(?:^|/)(?:TRAIN/CLEAN|TEST([ABC])/(?:N(\d)_SNR(-?\d+)|CLEAN(\d)))$")
_AURORA4_TEST = re.compile(rf"(?:^|/)(?:test_?(\d\d)|(?:test_)?({'|'.join(AURORA4_NOISES)})_wv([12]))(?:/|$)")
_DOT_LINE = re.compile(r"(.*)\((\w+)\)")
_DOT_MARKS = re.compile(r"\[.*?\]|[\\*!:<>~]|(?<!\S)\.(?!\S)")

Sets = dict[str, list[Utterance]]


def _files(root: Path, *suffixes: str) -> Iterator[tuple[str, Path]]:
    """With each one's folder under `root`."""
    if not root.is_dir():
        raise InputError(f"{root}: is not a folder")
    named = (
        path for path in sorted(root.rglob("*")) if path.suffix.lower() in suffixes and path.name[0] != "."
    )
    return ((path.parent.relative_to(root).as_posix(), path) for path in named)


def _complete(root: Path, sets: Sets, expected: str) -> Sets:
    if TRAIN not in sets or len(sets) < 2:
        raise InputError(
            f"{root}: lacks the {'test' if TRAIN in sets else 'training'} set; expected {expected}"
        )
    return dict(sets)


def aurora2_sets(root: Path, on_error: OnError) -> Sets:
    """`train`, and tests named like `A1_10` and `A1_clean`. Noisy files are paired with their clean ones."""
    sets: Sets = defaultdict(list)
    for folder, path in _files(root, ".08"):
        if not (place := _AURORA2_FOLDER.search(folder.upper())):
            continue
        if not (name := _AURORA2_NAME.fullmatch(path.stem.upper())):
            on_error(InputError(f"{path}: its name should be a speaker and digits, as in FAC_1A.08"))
            continue
        group, noise, snr, clean = place.groups()
        utterance = Utterance(
            name[0],
            AudioFile(path, raw=RawFormat(8000, "big")),
            tuple(map(_WORDS.__getitem__, name[2])),
            name[1],
        )
        sets[f"{group}{noise or clean}_{snr or 'clean'}" if group else TRAIN].append(utterance)
    for condition in sets.keys() - {TRAIN}:
        originals = {u.id: u.audio for u in sets.get(f"{condition[:2]}_clean", ())}
        sets[condition] = [dataclasses.replace(u, clean=originals.get(u.id)) for u in sets[condition]]
    return _complete(root, sets, "TRAIN/CLEAN and TESTA/N1_SNR10 and the like, with .08 files")


def _dot_transcripts(root: Path) -> dict[str, tuple[str, ...]]:
    """WSJ0's `.dot` files, without their marks of noises and of the manner of speaking."""
    lines = (
        _DOT_LINE.fullmatch(line) for _, path in _files(root, ".dot") for _, line in numbered_lines(path)
    )
    return {line[2].lower(): tuple(_DOT_MARKS.sub("", line[1]).upper().split()) for line in lines if line}


def aurora4_sets(root: Path, transcripts: Path, on_error: OnError) -> Sets:
    """`train`, and the tests `01` to `14`."""
    sets: Sets = defaultdict(list)
    said = _dot_transcripts(transcripts)
    for folder, path in _files(root, ".wv1", ".wv2"):
        if "dev" in folder.lower() or "8k" in folder.lower():
            continue
        if re.search(r"(?:^|/)train_?clean|(?:^|/)train/clean", folder.lower()):
            name = TRAIN
        elif test := _AURORA4_TEST.search(folder.lower()):
            name = test[1] or f"{AURORA4_NOISES.index(test[2]) + 7 * int(test[3]) - 6:02d}"
        else:
            continue
        if (key := path.stem.lower()[:8]) in said:
            sets[name].append(
                Utterance(key, AudioFile(path, raw=RawFormat(16000, "big")), said[key], key[:3])
            )
        else:
            on_error(InputError(f"{path}: no .dot file under {transcripts} has its transcript"))
    return _complete(
        root, sets, "train_clean and test_01 or clean_wv1 and the like, with .wv1 and .dot files"
    )
