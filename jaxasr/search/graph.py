"""Sparse HMM graphs with fixed shapes.

Besides its self-loop, every state is entered from exactly one source: another state, or a junction. A
junction emits nothing and merges arcs from several states. Any HMM can be written so, and a word loop then
costs one pass over the words per frame where plain arcs would need their square.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxasr.numerics import LOG_ZERO, AnyArray

START = -1
"""The source of arcs into the first frame."""

NO_WORD = -1
UNNAMED = -2
"""In a lexical tree, a state that is part of several words."""

Arcs = tuple[tuple[int, float], ...]
"""Pairs of a source state and a log weight."""


class Graph(NamedTuple):
    """N states and J junctions of up to P arcs. All weights are logarithms."""

    pdf: Array  # [N] the column of the state scores that the state emits from
    stay: Array  # [N] weight of the self-loop
    leave: Array  # [N] weight of leaving, by any arc or at the end
    source: Array  # [N] a state, or N + a junction
    enter: Array  # [N] weight of the arc from `source`
    junction_sources: Array  # [J, P]
    junction_weights: Array  # [J, P]
    initial: Array  # [N]
    final: Array  # [N]
    word: Array  # [N] the word that the state is part of, or NO_WORD
    starts_word: Array  # [N] booleans


def with_transitions(graph: Graph, stay_probability: AnyArray) -> Graph:
    """Gives each state the self-loop probability of its pdf, from `stay_probability` [S]."""
    # On the host, JAX would compile each of these steps before a decoding could start.
    xp: Any = np if all(isinstance(x, np.ndarray) for x in (graph.pdf, stay_probability)) else jnp
    stay = xp.asarray(stay_probability, np.float32)[graph.pdf]
    return graph._replace(stay=xp.log(stay), leave=xp.log1p(-stay))


def with_word_weights(graph: Graph, lm_weight: Array | float, word_penalty: Array | float) -> Graph:
    """Scales the arcs' weights by `lm_weight`, and charges `word_penalty` for every word."""
    penalty = word_penalty * graph.starts_word

    def scaled(weights: Array) -> Array:
        return jnp.where(weights > LOG_ZERO / 2, lm_weight * weights, LOG_ZERO)

    return graph._replace(
        enter=scaled(graph.enter) - penalty,
        junction_weights=scaled(graph.junction_weights),
        initial=scaled(graph.initial) - penalty,
        final=scaled(graph.final),
    )


def whole_arc_weights(graph: Graph) -> tuple[Array, Array]:
    """`junction_weights` and `enter`, each with the weight of leaving the arc's source."""
    leave = jnp.pad(graph.leave, (0, len(graph.junction_weights)))
    return graph.junction_weights + leave[graph.junction_sources], graph.enter + leave[graph.source]


class GraphSize(NamedTuple):
    states: int
    junctions: int
    arcs_per_junction: int


class GraphBuilder:
    """Collects states on the host. States that are entered by the same arcs share one junction."""

    def __init__(self) -> None:
        self.units: dict[int, str] = {}  # the first state of each phone, where the caller names it
        self._pdfs: list[int] = []
        self._words: list[int] = []
        self._starts_word: list[bool] = []
        self._entries: list[tuple[Arcs, float]] = []

    def add_chain(
        self, pdfs: Sequence[int], word: int = NO_WORD, starts_word: bool = True
    ) -> tuple[int, int]:
        """Adds states in a row, and returns the first and the last. The first still needs `connect`."""
        first = len(self._pdfs)
        for position, pdf in enumerate(pdfs):
            self._entries.append((((first + position - 1, 0.0),) if position else (), 0.0))
            self._pdfs.append(pdf)
            self._words.append(word)
            self._starts_word.append(starts_word and position == 0 and word != NO_WORD)
        return first, len(self._pdfs) - 1

    def connect(self, state: int, arcs: Arcs, weight: float = 0.0) -> None:
        """Sets the arcs into `state`; `weight` adds to each of them."""
        self._entries[state] = (arcs, weight)

    def _junctions(self) -> dict[Arcs, int]:
        merged = dict.fromkeys(arcs for arcs, _ in self._entries if len(arcs) > 1)
        return {arcs: index for index, arcs in enumerate(merged)}

    @property
    def size(self) -> GraphSize:
        junctions = self._junctions()
        return GraphSize(len(self._pdfs), max(1, len(junctions)), max(map(len, junctions), default=1))

    def build(self, final: Arcs, size: GraphSize | None = None) -> Graph:
        """The graph, padded to `size` with unreachable states. Self-loops have no weight yet."""
        size = size or self.size
        junctions = self._junctions()
        junction_sources = np.zeros(size[1:], np.int32)
        junction_weights = np.full(size[1:], LOG_ZERO, np.float32)
        for arcs, junction in junctions.items():
            for slot, (origin, weight) in enumerate(arcs):
                if origin != START:
                    junction_sources[junction, slot], junction_weights[junction, slot] = origin, weight

        source = np.zeros(size.states, np.int32)
        enter, initial, ending = np.full((3, size.states), LOG_ZERO, np.float32)
        for state, (arcs, shared) in enumerate(self._entries):
            if len(arcs) > 1:
                source[state], enter[state] = size.states + junctions[arcs], shared
            for origin, weight in arcs:
                if origin == START:
                    initial[state] = weight + shared
                elif len(arcs) == 1:
                    source[state], enter[state] = origin, weight + shared
        for origin, weight in final:
            if origin != START:
                ending[origin] = weight

        def padded(values: Sequence[int], fill: int, dtype: type) -> np.ndarray:
            return np.array([*values, *[fill] * (size.states - len(values))], dtype)

        unweighted = np.zeros(size.states, np.float32)
        arrays = (
            *(padded(self._pdfs, 0, np.int32), unweighted, unweighted, source, enter),
            *(junction_sources, junction_weights, initial, ending),
            *(padded(self._words, NO_WORD, np.int32), padded(self._starts_word, False, bool)),
        )
        return Graph(*arrays)  # type: ignore[arg-type]
