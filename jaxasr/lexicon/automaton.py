"""Weighted automata over words, and how they are made small (Mohri, 1997)."""

import contextlib
import graphlib
import heapq
import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

NO_LABEL = -1
_WILDCARD_COST = 1e3
_DECIMALS = 4  # weights that agree so far are the same


class Arc(NamedTuple):
    label: int  # a word's number; below zero, the arc takes no word
    target: int
    weight: float = 0.0  # a logarithm, zero at most until `with_reward`


class Automaton(NamedTuple):
    """Paths start at node 0. A sentence has the weight of its best path."""

    arcs: Sequence[Sequence[Arc]]  # out of each node
    finals: frozenset[int]


class TooLarge(Exception):
    """The work went past its limit."""


def without_dead_ends(automaton: Automaton) -> Automaton:
    """Drops the arcs from which no final node can be reached."""
    sources = defaultdict(list)
    for node, arcs in enumerate(automaton.arcs):
        for arc in arcs:
            sources[arc.target].append(node)
    alive, waiting = set(automaton.finals), list(automaton.finals)
    while waiting:
        new = set(sources.pop(waiting.pop(), ())) - alive
        alive |= new
        waiting += new
    return automaton._replace(arcs=[[arc for arc in arcs if arc.target in alive] for arcs in automaton.arcs])


def _cycles(automaton: Automaton) -> Sequence[int]:
    """A number for each node, which it shares with the nodes on a cycle with it."""
    size = len(automaton.arcs)
    with contextlib.suppress(graphlib.CycleError):
        graphlib.TopologicalSorter(
            {n: {x.target for x in arcs} for n, arcs in enumerate(automaton.arcs)}
        ).prepare()
        return range(size)
    from scipy.sparse import coo_array, csgraph  # it takes 25 MB, and is slow to import

    pairs = [(n, x.target) for n, arcs in enumerate(automaton.arcs) for x in arcs]
    links = coo_array(([1.0] * len(pairs), tuple(zip(*pairs, strict=True))), (size, size))
    return csgraph.connected_components(links, connection="strong")[1].tolist()


def with_reward(automaton: Automaton, reward: float) -> Automaton:
    """Adds to the weight of every arc that lies on no cycle."""
    cycle = _cycles(automaton)
    return automaton._replace(
        arcs=[
            [Arc(x, target, weight + reward * (cycle[node] != cycle[target])) for x, target, weight in arcs]
            for node, arcs in enumerate(automaton.arcs)
        ]
    )


def _closure(automaton: Automaton, weights: Iterable[tuple[int, float]]) -> dict[int, float]:
    """The best weight of each node that some weighted nodes lead to without a word."""
    best, heap = dict[int, float](), sorted((-weight, node) for node, weight in weights)
    while heap:
        cost, node = heapq.heappop(heap)
        if node not in best:
            best[node] = -cost
            for label, target, weight in automaton.arcs[node]:
                if label < 0:
                    heapq.heappush(heap, (cost - weight, target))
    return best


def _by_subsets(
    automaton: Automaton, merge: bool, most_work: int
) -> tuple[list[list[Arc]], dict[int, float]]:
    """Arcs that all take words, and final weights. With `merge`, a node has one arc at most for a word."""
    subsets: list[tuple[tuple[int, float], ...]] = [((0, 0.0),)]
    numbers, arcs, finals, work = {subsets[0]: 0}, list[list[Arc]](), dict[int, float](), 0
    for number, subset in enumerate(subsets):
        moves: dict[tuple[int, int], dict[int, float]] = defaultdict(dict)
        for node, before in _closure(automaton, subset).items():
            if node in automaton.finals:
                finals.setdefault(number, before)
            if (work := work + 1 + len(automaton.arcs[node])) > most_work:
                raise TooLarge
            for label, target, weight in automaton.arcs[node]:
                if label >= 0:
                    reached = moves[label, 0 if merge else target]
                    reached[target] = max(before + weight, reached.get(target, before + weight))
        arcs.append([])
        for (label, _), reached in moves.items():
            best = max(reached.values())
            following = tuple(sorted((node, round(x - best, _DECIMALS)) for node, x in reached.items()))
            if numbers.setdefault(following, len(subsets)) == len(subsets):
                subsets.append(following)
            arcs[-1].append(Arc(label, numbers[following], best))
    return arcs, finals


def _without_final_weights(arcs: Sequence[Sequence[Arc]], finals: Mapping[int, float]) -> Automaton:
    """A word into a node with a final weight gets a second arc, which ends the sentence at that weight."""
    last = len(arcs)
    ended = [
        [*own, *(Arc(x.label, last, x.weight + finals[x.target]) for x in own if finals.get(x.target))]
        for own in arcs
    ]
    return Automaton(
        [*ended, []], frozenset([last, *(x for x, weight in finals.items() if not (weight and x))])
    )


def _merged(automaton: Automaton) -> Automaton:
    """Joins nodes that have the same arcs, from the ends backwards, until none are left."""
    names = list(range(len(automaton.arcs)))

    def renamed(node: int) -> frozenset[tuple[int, int, float]]:
        return frozenset(
            [(x, names[target], w and round(w, _DECIMALS)) for x, target, w in automaton.arcs[node]]
        )

    for _ in range(8):  # each pass leaves the same language, so any number will do
        before, seen = list(names), dict[tuple, int]()
        for node in reversed(range(len(names))):
            names[node] = seen.setdefault((node in automaton.finals, renamed(node)), node)
        if names == before:
            break
    order, numbers = [names[0]], {names[0]: 0}
    for node in order:
        for target in sorted(
            {names[x.target] for x in automaton.arcs[node] if names[x.target] not in numbers}
        ):
            numbers[target] = len(order)
            order.append(target)
    arcs = [sorted(Arc(x, numbers[target], w) for x, target, w in renamed(node)) for node in order]
    return Automaton(arcs, frozenset(numbers[node] for node in order if node in automaton.finals))


def compact(automaton: Automaton, most_work: int) -> Automaton:
    """The same weighted sentences, with a word on every arc and few nodes. The empty one loses its weight.

    Determinising can take exponential time, or never end if there are weights. It is then left out.

    Raises:
      TooLarge: even so, more than `most_work` arcs would have to be followed.
    """
    size = sum(map(len, automaton.arcs))
    try:
        subsets = _by_subsets(automaton, True, min(most_work, 20_000 + 10 * size))
    except TooLarge:
        subsets = _by_subsets(automaton, False, most_work)
    return _merged(without_dead_ends(_without_final_weights(*subsets)))


def best_labels(
    automaton: Automaton, words: Sequence[int], wildcard: int | None = None
) -> tuple[list[int] | None, int, set[int]]:
    """The labels along the best path that takes `words`, or None. Among equals, earlier arcs win.

    The label `wildcard` takes any word, but only where no other path does. It also gives how many words
    the furthest path took, and the words that could have come next.
    """
    order, heap = itertools.count(), [(0.0, 0, 0, 0, None)]
    seen: set[tuple[int, int]] = set()
    while heap:
        cost, _, taken, node, trail = heapq.heappop(heap)
        if (taken, node) in seen:
            continue
        seen.add((taken, node))
        if taken == len(words) and node in automaton.finals:
            labels: list[int] = []
            while trail:
                label, trail = trail
                labels.append(label)
            return labels[::-1], taken, set()
        for label, target, weight in reversed(automaton.arcs[node]):
            if label < 0 or (taken < len(words) and label in (words[taken], wildcard)):
                total = cost - weight + _WILDCARD_COST * (label == wildcard)
                entry = total, -next(order), taken + (label >= 0), target, (label, trail)
                heapq.heappush(heap, entry)  # type: ignore[misc]
    furthest = max(taken for taken, _ in seen)
    last = (node for taken, node in seen if taken == furthest)
    return None, furthest, {arc.label for node in last for arc in automaton.arcs[node] if arc.label >= 0}
