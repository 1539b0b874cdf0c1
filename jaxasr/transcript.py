"""What was recognised in a recording."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxasr.features.frontend import FrontEnd
from jaxasr.search.graph import NO_WORD, Graph
from jaxasr.search.lexical_tree import LexicalTree
from jaxasr.search.viterbi import Path


class Word(NamedTuple):
    """A recognised word or phone, with its times in seconds."""

    text: str
    start: float
    end: float


@dataclasses.dataclass(frozen=True)
class Transcript:
    """What was recognised in one recording. The fields after `words` are filled only on request."""

    id: str
    words: tuple[Word, ...]
    confidences: tuple[float, ...] = ()  # for each word, the probability that it is right
    phones: tuple[Word, ...] = ()
    alternatives: tuple[tuple[str, float], ...] = ()  # sentences, with their log scores against the first
    duration: float = dataclasses.field(default=0.0, compare=False)  # in seconds

    @property
    def text(self) -> str:
        return " ".join(word.text for word in self.words)

    def followed_by(self, later: "Transcript", most_alternatives: int) -> "Transcript":
        """Joins two pieces of one recording."""
        pairs = ((f"{a} {b}".strip(), x + y) for a, x in self.alternatives for b, y in later.alternatives)
        best: dict[str, float] = {}
        for text, score in sorted(pairs, key=lambda pair: -pair[1]):
            best.setdefault(text, score)
        alternatives = tuple(best.items())[:most_alternatives]
        joined = self.words + later.words, self.confidences + later.confidences, self.phones + later.phones
        return Transcript(self.id, *joined, alternatives, later.duration)


def from_fields(fields: Mapping[str, Any]) -> Transcript:
    """Undoes `dataclasses.asdict` and JSON."""
    timed = {name: tuple(Word(*x) for x in fields[name]) for name in ("words", "phones")}
    listed = {
        "confidences": tuple(fields["confidences"]),
        "alternatives": tuple(map(tuple, fields["alternatives"])),
    }
    return Transcript(**{**fields, **timed, **listed})


def read_words(
    front_end: FrontEnd,
    graph: Graph | LexicalTree,
    vocabulary: Sequence[str],
    path: Path,
    source_frames: np.ndarray,
) -> tuple[Word, ...]:
    """The words along one utterance's path."""
    states, entered = np.asarray(path.states)[: len(source_frames)], np.asarray(path.entered)
    labels = np.asarray(graph.word)[states]
    begins = entered[: len(states)] & np.asarray(graph.starts_word)[states]
    breaks = np.append(np.flatnonzero(begins | (labels == NO_WORD)), len(states))
    starts = np.flatnonzero(begins)
    lasts = breaks[np.searchsorted(breaks, starts, side="right")] - 1
    # In a lexical tree one state of a word names it. A path that the beam has lost may end before that.
    named = np.maximum.reduceat(labels, starts) if len(starts) else starts
    frames_per_second = front_end.sample_rate / front_end.hop
    return tuple(
        Word(vocabulary[label], first / frames_per_second, (last + 1) / frames_per_second)
        for label, first, last in zip(
            named.tolist(),
            source_frames[starts].tolist(),
            source_frames[lasts].tolist(),
            strict=True,
        )
        if label >= 0
    )
