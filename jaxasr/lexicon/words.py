"""The written form of words: what counts as the same word, and what is only punctuation."""

import re
import unicodedata
from collections.abc import Iterable

_PUNCTUATION = '.,;:!?"“”„«»‘…–—¿¡。，、！？；：「」،؟।'
_APOSTROPHES = str.maketrans("’ʼ‘′´`‐‑", "''''''--", "\xad")
# A full stop parts words only where one of them is too long for an abbreviation, and no mark parts digits.
_INNER_MARKS = re.compile(
    r"[;!?“”„«»…—―¿¡。，、！？；：「」،؟।]|--+|\.\.+|(?<![0-9])[,:–]|[,:–](?![0-9])"
    r'|(?<=[^\W\d]{3})\.(?=\w)|(?<=\w)\.(?=[^\W\d]{3})|(?<=\w)"(?=\w{2})|(?=\[)|(?<=\])'
)
_CAPITALS = re.compile(r"(?<![^\W\d_])[A-Z]{2,5}(?![^\W\d_])")
_SHORTEST_PLAIN_WORD = 4


class Aside(str):
    """A word of a transcript that may not have been said: it stands in brackets, or may name a speaker."""


def with_plain_apostrophes(text: str) -> str:
    return text if text.isascii() else text.translate(_APOSTROPHES)


def is_initials(word: str) -> bool:
    """Whether it may be said letter by letter, as `EV` and `e.v.` may."""
    return bool(
        re.fullmatch(r"(?:[^\W\d_]\.)+[^\W\d_]\.?", word) if "." in word else _CAPITALS.fullmatch(word)
    )


def letters(word: str) -> tuple[tuple[str, ...], ...]:
    """A letter is a word with a full stop, as in CMUdict, or else without one."""
    bare = tuple(word.lower().replace(".", ""))
    return tuple(f"{x}." for x in bare), bare


def with_dotted_initials(word: str) -> str:
    """`EV-charger` becomes `E.V.-charger`."""
    return _CAPITALS.sub(lambda found: ".".join(found[0]) + ".", word)


def is_in_capitals(words: Iterable[str]) -> bool:
    """Whether a whole text is, so that capitals are no sign of initials."""
    cases = [word.isupper() for word in words if len(word) >= _SHORTEST_PLAIN_WORD]
    return len(cases) < 2 * sum(cases)


def fold(word: str) -> str:
    """The form in which words are compared: letter case, Unicode composition and typography do not count."""
    return (
        word.lower()
        if word.isascii()
        else unicodedata.normalize("NFC", word.casefold().translate(_APOSTROPHES))
    )


def without_punctuation(words: Iterable[str]) -> tuple[str, ...]:
    """Takes out the marks of running text, also where no space follows. Tags such as `[noise]` stay."""
    pieces = (piece for word in words for piece in ([word] if word.isalnum() else _INNER_MARKS.split(word)))
    unquoted = (re.sub('^‘(.+)’([."]*)$', r"\1", piece).lstrip("‘") for piece in pieces)
    plain = map(with_plain_apostrophes, unquoted)
    stripped = (
        x.rstrip(_PUNCTUATION) if re.fullmatch(r"\.[0-9]+", x) else x.strip(_PUNCTUATION) for x in plain
    )
    return tuple(word for word in stripped if word.strip("-'"))
