"""States, and sets of them, that are made many at a time. Those with the same future are one.

Each is named by a hash of 64 bits, so none has to be looked up. A state's name is that of the set which holds
it alone, and a union's name is the sum of its parts' names. Among a million states, two share a name once in
ten million networks.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxasr.search.graph import NO_WORD

SET = np.dtype([("name", np.uint64), ("best", np.float32)])
"""`best` is the highest unigram that is named at or after one of its states. The empty set's name is 0."""

_STATE = np.dtype(
    [*SET.descr, ("pdf", "i4"), ("weight", "f4"), ("word", "i4"), ("starts_word", "?"), ("after", "u8")]
)


def records(kind: np.dtype, *columns: ArrayLike) -> np.ndarray:
    """From a column, or one value for all, for each field."""
    rows = np.empty(np.broadcast_shapes((1,), *map(np.shape, columns)), kind)
    for field, column in zip(kind.names or (), columns, strict=True):
        rows[field] = column
    return rows


def hashed(*columns: ArrayLike) -> np.ndarray:
    """A name for each row, by the mixing function of SplitMix64 (Steele et al., 2014)."""
    name = np.zeros(np.broadcast_shapes((1,), *map(np.shape, columns)), np.uint64)
    for column in map(np.asarray, columns):
        name += (column.view(np.uint32) if column.dtype == np.float32 else column).astype(np.uint64)
        name += np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            name ^= name >> np.uint64(shift)
            name *= np.uint64(factor)
    return name


def distinct(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The index of one row of each kind, and each row's place among those."""
    kinds, places = np.unique(hashed(*columns) if columns[1:] else columns[0], return_inverse=True)
    some = np.empty(len(kinds), np.intp)
    some[places] = np.arange(len(places))
    return some, places


class Runs(NamedTuple):
    """Consecutive rows of a table, for each of some keys."""

    firsts: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, sorted_keys: np.ndarray, count: int) -> "Runs":
        return cls.of_lengths(np.bincount(sorted_keys, minlength=count))

    @classmethod
    def of_lengths(cls, lengths: ArrayLike) -> "Runs":
        counts = np.asarray(lengths, np.intp)
        return cls(np.cumsum(counts) - counts, counts)

    def joined(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each pair of a place in `keys` and one of that key's rows."""
        own = Runs.of_lengths(self.counts[keys])
        places = np.repeat(np.arange(len(keys)), own.counts)
        return places, np.arange(len(places)) + (self.firsts[keys] - own.firsts)[places]


class Arcs(NamedTuple):
    """As in a `LexicalTree`. States with the same arcs share them."""

    is_final: np.ndarray
    first_arc: np.ndarray
    arc_count: np.ndarray
    arcs: np.ndarray


class StateSets:
    def __init__(self, unigrams: np.ndarray) -> None:
        self._unigrams, self._states = unigrams, list[np.ndarray]()
        self._links = list[tuple[np.ndarray, np.ndarray]]()

    def states(
        self, pdf: ArrayLike, weight: ArrayLike, word: ArrayLike, starts_word: bool, after: np.ndarray
    ) -> np.ndarray:
        """A set for each, which the sets `after` follow."""
        new = records(_STATE, 0, 0.0, pdf, weight, word, starts_word, after["name"])
        new["name"] = hashed(*(new[x] for x in ("after", "pdf", "weight", "word", "starts_word")))
        new["best"] = np.where(new["word"] == NO_WORD, 0.0, after["best"])
        is_named = new["word"] >= 0
        new["best"][is_named] = self._unigrams[new["word"][is_named]]
        self._states.append(new)
        return records(SET, new["name"], new["best"])

    def unions(self, owners: np.ndarray, parts: np.ndarray, count: int) -> np.ndarray:
        """For each of so many owners, the union of its `parts`, of which none is empty."""
        some, _ = distinct(owners, parts["name"])
        owners, parts, joined = owners[some], parts.take(some), records(SET, np.zeros(count), -np.inf)
        np.add.at(joined["name"], owners, parts["name"])
        np.maximum.at(joined["best"], owners, parts["best"])
        is_proper = np.bincount(owners, minlength=count)[owners] > 1
        self.include(joined.take(owners[is_proper]), parts[is_proper])
        return joined

    @staticmethod
    def undefined(*keys: ArrayLike) -> np.ndarray:
        """Sets that states may lead to before `include` fills them, as a cycle needs."""
        return records(SET, hashed(*keys), 0.0)

    def include(self, wholes: np.ndarray, parts: np.ndarray) -> None:
        """One part may go into several wholes."""
        self._links.append((wholes["name"], np.broadcast_to(parts["name"], wholes.shape)))

    def finished(self, start: np.ndarray) -> tuple[np.ndarray, Arcs]:
        """The states, with `start` first. A state is final if the set that follows it includes `start`."""
        states, self._states = np.concatenate(self._states), []
        states = states.take(np.sort(distinct(states["name"])[0]))
        states = np.concatenate([states[is_start := states["name"] == start["name"]], states[~is_start]])
        (wholes, parts), self._links = map(np.concatenate, zip(*self._links, strict=True)), []
        names, numbers = np.unique(np.r_[states["name"], states["after"], wholes, parts], return_inverse=True)
        own, after, wholes, parts = np.split(numbers, np.cumsum([len(states), len(states), len(wholes)]))
        wholes, parts = np.divmod(_sorted_set(wholes * len(names) + parts), len(names))
        by_promise, ranks = np.argsort(-states["best"], kind="stable"), np.full(len(names), -1)
        ranks[own[by_promise]] = np.arange(len(states))
        followers, after = np.unique(after, return_inverse=True)
        owners, members, links = np.arange(len(followers)), followers, Runs.of(wholes, len(names))
        pairs = []
        while len(members):
            pairs.append(owners[is_state := ranks[members] >= 0] * len(states) + ranks[members[is_state]])
            places, rows = links.joined(members)
            owners, members = owners[places], parts[rows]
        owners, targets = np.divmod(_sorted_set(np.concatenate(pairs)), len(states))
        is_end = (targets := by_promise[targets]) == 0
        is_final = np.bincount(owners[is_end], minlength=len(followers)) > 0
        runs = (x[after].astype(np.int32) for x in Runs.of(owners[~is_end], len(followers)))
        return states, Arcs(is_final[after], *runs, targets[~is_end].astype(np.int32))  # type: ignore[call-arg]


def _sorted_set(values: np.ndarray) -> np.ndarray:
    """As `np.unique`, whose hash table takes many times as long."""
    values.sort()
    return values[np.r_[True, values[1:] != values[:-1]][: len(values)]]
