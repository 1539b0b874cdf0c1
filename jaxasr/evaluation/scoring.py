"""Word errors, counted as NIST's sclite counts them."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import kaldialign
import numpy as np

from jaxasr.io.text import fold

_RESAMPLES = 2000


class Errors(NamedTuple):
    words: int = 0  # in the reference
    substitutions: int = 0
    deletions: int = 0
    insertions: int = 0

    @property
    def total(self) -> int:
        return self.substitutions + self.deletions + self.insertions

    @property
    def rate(self) -> float:
        """The word error rate in per cent; NaN without reference words."""
        return 100.0 * self.total / self.words if self.words else float("nan")


def count_errors(reference: Sequence[str], hypothesis: Sequence[str]) -> Errors:
    """Aligns with sclite's costs (4 for a substitution, 3 otherwise), ignoring letter case."""
    pairs = kaldialign.align(
        [fold(w) for w in reference], [fold(w) for w in hypothesis], "", sclite_mode=True
    )
    return Errors(
        len(reference),
        sum(said != heard and "" not in (said, heard) for said, heard in pairs),
        sum(heard == "" for _, heard in pairs),
        sum(said == "" for said, _ in pairs),
    )


def pool(counts: Iterable[Errors]) -> Errors:
    return Errors(*map(sum, zip(*counts, strict=True)))


def bootstrap_interval(by_utterance: Sequence[Errors]) -> tuple[float, float]:
    """The 95% interval of the word error rate, from resampling whole utterances."""
    counts = np.array([(errors.total, errors.words) for errors in by_utterance])
    generator = np.random.default_rng(0)
    totals = np.array(
        [counts[generator.integers(len(counts), size=len(counts))].sum(0) for _ in range(_RESAMPLES)]
    )
    low, high = np.percentile(100 * totals[:, 0] / np.maximum(totals[:, 1], 1), [2.5, 97.5])
    return float(low), float(high)
