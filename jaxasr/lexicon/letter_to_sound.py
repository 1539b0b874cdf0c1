"""Pronunciations of English words that no dictionary lists.

A small network reads a word from its last letter to its first. From the letters around each one, and from
the sounds that it has already chosen, it chooses that letter's sound: no phone, one, or several.
"""

import functools
import re
import string
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import safetensors.numpy

from jaxasr.lexicon.dictionary import FOLDER, cmudict
from jaxasr.lexicon.numerals import spelled_out

FILE = FOLDER / "letter-to-sound.safetensors"
REACH, REMEMBERED = 6, 3  # letters to each side, and sounds
LETTER_ROWS = (2 * REACH + 1) * (len(string.ascii_lowercase) + 1)
LONGEST_WORD = 40
_KEPT, _MOST_KEPT = dict[str, list[str]](), 20_000
_CAMEL_HUMP = re.compile("(?<=[a-z]{3})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})")  # as in `HallTVLamp`
_PLAIN = str.maketrans(
    {"ß": "ss", "æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "đ": "d", "ð": "th", "þ": "th", "ı": "i"}
)


class Network(NamedTuple):
    inputs: Any  # [rows, width]: a row for each letter in each place, then for each sound in each place
    first: Any  # [width, width]
    second: Any
    output: Any  # [width, sounds]


def letter_rows(words: Sequence[str]) -> np.ndarray:
    """[words, letters, 2 REACH + 1] rows of `Network.inputs`, for words of one length."""
    codes = np.frombuffer("".join(words).encode(), np.uint8).reshape(len(words), -1) - (ord("a") - 1)
    windows = np.lib.stride_tricks.sliding_window_view(
        np.pad(codes, ((0, 0), (REACH, REACH))), 2 * REACH + 1, 1
    )
    return windows + np.arange(0, LETTER_ROWS, len(string.ascii_lowercase) + 1)


def sound_rows(later: np.ndarray, sounds: int) -> np.ndarray:
    """Likewise for the numbers [..., REMEMBERED] of the next letters' sounds, which are 0 past the end."""
    return LETTER_ROWS + later + sounds * np.arange(REMEMBERED)


def logits(network: Network, summed_rows: Any) -> Any:
    """For NumPy's arrays and for JAX's."""
    x = summed_rows
    for matrix in (network.first, network.second):
        x = x + x.clip(0) @ matrix
    return x.clip(0) @ network.output


def predict(network: Network, sounds: Sequence[str], words: Sequence[str]) -> list[list[str]]:
    """The phones of words of the letters a to z."""
    found: dict[str, Any] = {}
    for length in set(map(len, words)):
        own = [word for word in words if len(word) == length]
        letters, chosen = letter_rows(own), np.zeros((len(own), length + REMEMBERED), int)
        for at in reversed(range(length)):
            rows = np.c_[letters[:, at], sound_rows(chosen[:, at + 1 : at + 1 + REMEMBERED], len(sounds))]
            chosen[:, at] = logits(network, sum(network.inputs[x] for x in rows.T)).argmax(axis=1)
        found |= {
            word: " ".join(sounds[x] for x in row).split() for word, row in zip(own, chosen, strict=True)
        }
    return [found[word] for word in words]


@functools.cache
def _shipped() -> tuple[Network, list[str]]:
    arrays = safetensors.numpy.load_file(FILE)
    sounds = arrays.pop("sounds").tobytes().decode().split(",")
    return Network(**{name: values.astype(np.float32) for name, values in arrays.items()}), sounds


def _predicted(words: Sequence[str]) -> dict[str, list[str]]:
    """A list's words are asked for again, for its grammar and after each change."""
    found = {word: own for word in words if (own := _KEPT.get(word)) is not None}
    if new := [word for word in words if word not in found]:
        found |= zip(new, predict(*_shipped(), new), strict=True)
    if len(_KEPT) > _MOST_KEPT:
        _KEPT.clear()
    _KEPT.update(found)
    return found


def _pieces(word: str) -> list[str] | None:
    """Words of the dictionary, and runs of plain letters. None if it is in another script, or too long."""
    bare = "".join(x for x in unicodedata.normalize("NFKD", word) if not unicodedata.combining(x))
    if bare.lower() in cmudict():
        return [bare.lower()]
    pieces: list[str] = []
    for run in re.findall(r"[0-9]+|(?:[^\W0-9_]|')+", _CAMEL_HUMP.sub(" ", bare)):
        letters = run.lower().translate(_PLAIN).replace("'", "")
        if run.isdigit() and (ways := spelled_out(run)):
            pieces += ways[0]
        elif run.lower() in cmudict() and len(run) > 1:
            pieces.append(run.lower())
        elif not re.fullmatch(f"[a-z]{{0,{LONGEST_WORD}}}", letters):
            return None
        elif len(letters) == 1 or not re.search("[aeiouy]", letters) or (run.isupper() and len(run) <= 3):
            pieces += [f"{letter}." for letter in letters]
        else:
            pieces.append(letters)
    return pieces


def can_guess(word: str) -> bool:
    return (word.isascii() and word.isalpha() and len(word) <= LONGEST_WORD) or bool(_pieces(word))


def guess(words: Sequence[str]) -> Mapping[str, list[str]]:
    """A pronunciation for each word that is in Latin letters.

    Compounds are taken apart, and abbreviations are spelled.
    """
    pieces = {word: own for word in words if (own := _pieces(word))}
    predicted = _predicted(sorted({x for own in pieces.values() for x in own if x not in cmudict()}))
    phones = {
        word: [x for piece in own for x in (predicted[piece] if piece in predicted else cmudict()[piece][0])]
        for word, own in pieces.items()
    }
    return {word: own for word, own in phones.items() if own}
