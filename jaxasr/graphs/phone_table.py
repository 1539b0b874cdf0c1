"""Numbers for phones and their chains of states, so that a network can be built from arrays."""

import itertools
from collections.abc import Sequence

import numpy as np

from jaxasr.graphs.pronunciation import EDGE, Branch, Phone, Pronunciations
from jaxasr.graphs.state_sets import Runs, distinct

ENDED = -1


class PhoneTable:
    """A *form* stands for a phone's branches, which many phones may have in common.

    A *chain* stands for a row of pdfs. The neighbour 0 is `EDGE`.
    """

    def __init__(self, pronunciations: Pronunciations) -> None:
        self._pronunciations = pronunciations
        self._phones, self._neighbours = dict[Phone, int](), {EDGE: 0}
        self._forms, self._chains = dict[tuple[Branch, ...], int](), dict[tuple[int, int], int]()
        self._branches = list[tuple[int, float]]()
        self.form, self.neighbour = np.zeros((2, 0), np.intp)  # of each phone
        self.numbers([])

    def _chain(self, pdfs: Sequence[int]) -> int:
        chain = ENDED
        for pdf in reversed(pdfs):
            chain = self._chains.setdefault((pdf, chain), len(self._chains))
        return chain

    def _form(self, phone: Phone) -> int:
        if (branches := self._pronunciations.branches(phone)) not in self._forms:
            self._forms[branches] = len(self._forms)
            self._branches += [(self._chain(pdfs), weight) for pdfs, weight in branches]
        return self._forms[branches]

    def numbers(self, phones: Sequence[Phone]) -> np.ndarray:
        new, names = [x for x in dict.fromkeys(phones) if x not in self._phones], self._neighbours
        self._phones.update(zip(new, itertools.count(len(self._phones))))
        neighbours = [names.setdefault(self._pronunciations.neighbour(x), len(names)) for x in new]
        self.form = np.r_[self.form, np.fromiter(map(self._form, new), np.intp)]
        self.neighbour = np.r_[self.neighbour, np.array(neighbours, np.intp)]
        self._runs = Runs.of_lengths([*map(len, self._forms)])
        self._chain_of, self._weight_of = np.reshape(self._branches, (-1, 2)).T
        self.pdf, self.rest = np.array([*self._chains], np.int32).reshape(-1, 2).T  # of each chain
        return np.fromiter(map(self._phones.__getitem__, phones), np.intp, len(phones))

    def beside(self, phones: np.ndarray, side: str, neighbours: np.ndarray) -> np.ndarray:
        """The phones with these neighbours to their `left` or `right`."""
        (some, places), known, names = distinct(phones, neighbours), [*self._phones], [*self._neighbours]
        pairs = zip(phones[some].tolist(), neighbours[some].tolist(), strict=True)
        return self.numbers([known[phone]._replace(**{side: names[x]}) for phone, x in pairs])[places]

    def branches(self, phones: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each branch of each of the phones: its place in `phones`, its chain and its weight."""
        places, rows = self._runs.joined(self.form[phones])
        return places, self._chain_of[rows], self._weight_of[rows]
