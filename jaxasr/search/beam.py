"""Time-synchronous beam search with a fixed number of active states.

A token is a state of the lexical tree and the last word named. Each frame moves every token along its
self-loop and its arcs, merges the tokens that meet, and keeps the best. With room for all, it is exact.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxasr.checks import Length, checked, real_frames
from jaxasr.numerics import LOG_ZERO, dot, fetch, frame_mask
from jaxasr.search.bigram_table import log_probability
from jaxasr.search.graph import check_scores, readable_scores
from jaxasr.search.tree import LexicalTree, Shortcuts
from jaxasr.search.viterbi import Path

_BINS, _BINS_PER_OCTAVE, _LINEAR_NATS = 512, 48, 32.0
_ROW = 16
_FEW_TOKENS = 256
_SEARCHED_EVERY = 4  # frames at least, so that a sentence can still get through what sounds like silence
_FAN_OUT_COST = 6.0  # nats per e-fold of arcs, so that word ends must be nearer the best to be followed
ACTIVE_STATES = range(16, 1_000_001)
_TREE = {
    **dict.fromkeys(("stay", "leave", "enter", "ahead"), "N"),
    **{"pdf": "int N", "bonus": "", "bigram": {"unigrams": "V", "backoffs": "H"}},
}


class OnDemand(NamedTuple):
    """State scores too costly to work out in full. The search has the most promising ones refined."""

    rough: Array  # [T, S]
    frames: Any  # a pytree of [T, ...]: what `refine` needs to know of each frame
    refine: Callable[[Any, Array], Array]  # from one frame's and some pdfs [P] to their scores [P]
    room: int  # P


class Trellis(NamedTuple):
    """The K tokens of each frame: [T, K], or [K] for one frame."""

    state: Array
    history: Array
    score: Array  # less a constant per frame; LOG_ZERO for an empty place
    parent: Array  # its place a frame earlier; K more if it has just entered its state


def _running_sum(counts: Array) -> Array:
    """As products with a triangle, which beat `cumsum` several times. Exact while the sum is under 2²⁴."""

    def within_rows(values: Array) -> Array:
        rows = jnp.pad(values, (0, -len(values) % _ROW)).reshape(-1, _ROW)
        sums = dot(rows, np.triu(np.ones((_ROW, _ROW), np.float32)))
        before = within_rows(sums[:, -1]) - sums[:, -1] if len(rows) > 1 else jnp.zeros(1)
        return (sums + before[:, None]).ravel()[: len(values)]

    return within_rows(counts.astype(jnp.float32)).astype(jnp.int32)


def _best_that_fit(ranks: Array, sizes: Array, room: int) -> Array:
    """Booleans for the highest `ranks` whose `sizes` add up to `room` at most. A histogram spares a sort."""
    sizes = jnp.where(ranks > LOG_ZERO / 2, sizes, 0)
    gaps = jnp.where(sizes > 0, ranks, LOG_ZERO).max() - ranks
    bins = jnp.clip(_BINS_PER_OCTAVE * jnp.log2(1.0 + jnp.abs(gaps) / _LINEAR_NATS), 0, _BINS - 1).astype(
        jnp.int32
    )
    totals = _running_sum(jnp.zeros(_BINS, jnp.int32).at[bins].add(sizes, mode="promise_in_bounds"))
    return (sizes > 0) & (bins < jnp.maximum(jnp.sum(totals <= room), 1))


def _compact(chosen: Array, room: int) -> tuple[Array, Array]:
    """The indices [room] where `chosen`, and which places are filled."""
    places = _running_sum(chosen)
    # The others go to a spare place. Dropping them takes a branch that a CPU cannot predict.
    targets = jnp.where(chosen, jnp.minimum(places - 1, room), room).astype(jnp.uint32)
    indices = (
        jnp.zeros(room + 1, jnp.int32).at[targets].set(jnp.arange(len(chosen)), mode="promise_in_bounds")
    )
    return indices[:room], jnp.arange(room) < places[-1]


def _spread(counts: Array, room: int) -> tuple[Array, Array, Array]:
    """Repeats each index `counts` times: the indices [room], the repeat's number, and the filled places."""
    ends = _running_sum(counts)
    owners = _running_sum(jnp.zeros(room, jnp.int32).at[ends].add(1, mode="drop"))
    owners, places = jnp.minimum(owners, len(counts) - 1), jnp.arange(room)
    return owners, places - fetch(ends - counts, owners), places < ends[-1]


def _is_outdone(state: Array, history: Array, score: Array) -> Array:
    """Marks tokens that a better one in the same state and history makes needless.

    Tokens compete for the slots of a hash table. One that loses to a stranger is kept, which does no harm.
    """
    bits, index = (2 * len(state)).bit_length(), jnp.arange(len(state))
    mixed = (state.astype(jnp.uint32) + history.astype(jnp.uint32) * np.uint32(0x85EBCA77)) * np.uint32(
        0x9E3779B1
    )
    slot = (mixed >> (32 - bits)).astype(jnp.int32)
    # The leading bits of the gap to the best score, and the index after them: one scatter finds the winners.
    low_bits = (1 << len(state).bit_length()) - 1
    entries = jax.lax.bitcast_convert_type(score.max() - score, jnp.int32) & ~low_bits | index
    table = jnp.full(1 << bits, np.iinfo(np.int32).max).at[slot].min(entries, mode="promise_in_bounds")
    winner = fetch(table, slot) & low_bits
    is_same = (fetch(state, winner) == state) & (fetch(history, winner) == history)
    return (winner != index) & is_same & (fetch(score, winner) >= score)


def _candidates(tree: LexicalTree, tokens: Trellis, lm_weight: Array, word_penalty: Array) -> Trellis:
    """Every token's self-loop and first arc, and the other arcs of as many as there is room for."""
    state, history, score, _ = tokens
    size, own = len(state), jnp.arange(len(state))
    count = fetch(tree.arc_count, state)
    leaving, others = (
        jnp.where(count > 0, score + fetch(tree.leave, state), LOG_ZERO),
        jnp.maximum(count - 1, 0),
    )
    rank = leaving + lm_weight * fetch(tree.ahead, state) - _FAN_OUT_COST * jnp.log(1.0 + others)
    owner, number, filled = _spread(others * _best_that_fit(rank, others, size), size)

    def by_arc(values: Array) -> Array:
        return jnp.concatenate([values, fetch(values, owner)])

    arc = by_arc(fetch(tree.first_arc, state)) + jnp.concatenate([0 * own, filled * (number + 1)])
    target, before = fetch(tree.arcs, arc), by_arc(history)
    word = fetch(tree.word, target)
    is_named, word = word >= 0, jnp.maximum(word, 0)
    weight = fetch(tree.enter, target) + is_named * log_probability(tree.bigram, before * is_named, word)
    bonus = fetch(tree.starts_word, target) * (lm_weight * tree.bonus - word_penalty)
    moved = jnp.where(jnp.r_[own >= 0, filled], by_arc(leaving) + lm_weight * weight + bonus, LOG_ZERO)
    return Trellis(
        jnp.concatenate([state, target]),
        jnp.concatenate([history, jnp.where(is_named, fetch(tree.bigram.remembered, word), before)]),
        jnp.concatenate([score + fetch(tree.stay, state), moved]),
        jnp.concatenate([own, size + own, size + owner]),
    )


def _refined(scores: OnDemand, rough: Array, frame: Any, pdfs: Array, ranks: Array) -> Array:
    need = jnp.full(len(rough), LOG_ZERO).at[pdfs].max(ranks) + rough
    wanted, filled = _compact(_best_that_fit(need, jnp.ones(len(rough), jnp.int32), scores.room), scores.room)
    return rough.at[jnp.where(filled, wanted, len(rough))].set(scores.refine(frame, wanted), mode="drop")


def skipped_frames(shortcuts: Shortcuts, scores: Array) -> Array:
    """[T] booleans: the frame is sure of the same blank as the one before, so no path need move."""
    own = scores[:, : len(shortcuts.is_blank)]
    blanks, units = (jnp.where(shortcuts.is_blank[None] == x, own, LOG_ZERO) for x in (True, False))
    sure = jnp.where(blanks.max(axis=1) > units.max(axis=1) + shortcuts.margin, blanks.argmax(axis=1), -1)
    return (sure >= 0) & (sure == jnp.roll(sure, 1)) & (jnp.arange(len(sure)) % _SEARCHED_EVERY > 0)


def first_tokens(tree: LexicalTree, size: int) -> Trellis:
    zeros = jnp.zeros(size, jnp.int32)
    return Trellis(zeros, zeros + tree.bigram.remembered[-1], jnp.full(size, LOG_ZERO).at[0].set(0.0), zeros)


def search(
    tree: LexicalTree,
    scores: Array | OnDemand,
    length: Array,
    size: int,
    lm_weight: Array,
    word_penalty: Array,
    start: Trellis | None = None,
) -> tuple[Trellis, Array, Array]:
    """Runs over the first `length` frames of state scores [T, S] with `size` tokens, from `start` if given.

    Returns:
      The trellis; the score [K] of each token of the last real frame with the sentence's end, or without
      it if no token has reached one; and the constant that those scores lack.
    """
    tree = jax.tree.map(jnp.asarray, tree)
    rough, frames = (scores.rough, scores.frames) if isinstance(scores, OnDemand) else (scores, None)

    def advance(tokens: Trellis, emitted: Array, frame: Any) -> tuple[Trellis, Array]:
        size = len(tokens.state)
        state, history, score, parent = _candidates(tree, tokens, lm_weight, word_penalty)
        pdfs, ahead = fetch(tree.pdf, state), lm_weight * fetch(tree.ahead, state)
        score = jnp.where(_is_outdone(state, history, score), LOG_ZERO, score)
        if isinstance(scores, OnDemand):
            emitted = _refined(scores, emitted, frame, pdfs, score + ahead)
        score += fetch(emitted, pdfs)
        kept, filled = _compact(_best_that_fit(score + ahead, jnp.ones_like(state), size), size)
        best = score.max()
        score = jnp.where(filled, fetch(score, kept) - best, LOG_ZERO)
        return Trellis(fetch(state, kept), fetch(history, kept), score, fetch(parent, kept)), best

    def advance_few(tokens: Trellis, emitted: Array, frame: Any) -> tuple[Trellis, Array]:
        """The filled places come first, so the rest stay empty."""
        few, best = advance(Trellis(*(x[:_FEW_TOKENS] for x in tokens)), emitted, frame)
        entered, place = jnp.divmod(few.parent, _FEW_TOKENS)
        few = few._replace(parent=place + size * entered)
        return jax.tree.map(lambda x, own: x.at[:_FEW_TOKENS].set(own), tokens, few), best

    def idle(tokens: Trellis, *_: Any) -> tuple[Trellis, Array]:
        return tokens._replace(parent=jnp.arange(size)), jnp.zeros(())

    def stay(tokens: Trellis, emitted: Array, _: Any) -> tuple[Trellis, Array]:
        score = tokens.score + fetch(tree.stay, tokens.state) + fetch(emitted, fetch(tree.pdf, tokens.state))
        return idle(tokens._replace(score=jnp.maximum(score - score.max(), LOG_ZERO)))[0], score.max()

    # In each frame, the first of these ways whose condition holds.
    choices: list[tuple[Any, Callable[..., Any]]] = [(~frame_mask(len(rough), length), idle)]
    if tree.shortcuts is not None:
        choices += [(skipped_frames(tree.shortcuts, rough), stay)]
        choices += [(tree.shortcuts.is_small, advance_few)] if size > _FEW_TOKENS else []
    conditions, ways = zip(*choices, (True, advance), strict=True)
    way = jnp.stack(jnp.broadcast_arrays(*conditions)).argmax(axis=0)

    def step(tokens: Trellis, inputs: Any) -> tuple[Trellis, Any]:
        tokens, offset = jax.lax.switch(inputs[0], ways, tokens, *inputs[1:])
        return tokens, (tokens, offset)

    zeros, end = jnp.zeros(size, jnp.int32), len(tree.bigram.unigrams) - 2
    start = first_tokens(tree, size) if start is None else start
    inputs: Any = way, rough, frames
    last, (trellis, offsets) = jax.lax.scan(step, start, inputs)
    ending = lm_weight * (log_probability(tree.bigram, last.history, zeros + end) + tree.bonus)
    ending = jnp.where(tree.is_final[last.state], last.score + tree.leave[last.state] + ending, LOG_ZERO)
    return trellis, jnp.where(ending.max() > LOG_ZERO / 2, ending, last.score), offsets.sum()


def best_path(trellis: Trellis, ending: Array, offset: Array) -> Path:
    """From the results of `search`."""
    size = len(ending)

    def back(token: Array, time: Array) -> tuple[Array, tuple[Array, Array]]:
        parent = trellis.parent[time, token]
        return parent % size, (trellis.state[time, token], parent >= size)

    times = jnp.arange(len(trellis.state))
    states, entered = jax.lax.scan(back, ending.argmax().astype(jnp.int32), times, reverse=True)[1]
    return Path(states, entered, ending.max() + offset)


def _check_beam(tree: LexicalTree, scores: Array, active_states: int = 1024, **others: Any) -> None:
    check_scores(tree, scores, others.get("length"))
    if not isinstance(active_states, int) or active_states not in ACTIVE_STATES:
        raise ValueError(f"beam_search: active_states must be from {ACTIVE_STATES[0]} to {ACTIVE_STATES[-1]}")


@checked(_check_beam, tree=_TREE, scores="T S", lm_weight="", word_penalty="")
def beam_search(
    tree: LexicalTree,
    scores: Array,
    length: Length = None,
    *,
    active_states: int = 1024,
    lm_weight: Array | float = 1.0,
    word_penalty: Array | float = 0.0,
) -> Path:
    """The best path that a pruned search finds. Its cost depends on the beam, and not on the network's size.

    Each frame keeps the best pairs of a state and a last word. With room for all, it is as exact as
    `viterbi`. For a sentence of n words with the log weight w in its network, it maximises::

        the alignment's score + lm_weight w - word_penalty n

    If no kept path reaches a sentence's end, it gives the best unfinished one. It works in float32, and has
    no gradient.

    Args:
      tree: from `graphs.compose_tree`.
      scores: [T, S] log-likelihoods of each column in each frame.
      length: the number of real frames; the rest are padding. By default all.
      active_states: the width of the beam, from 16 on.
      lm_weight: scales the weights of the language model or the grammar.
      word_penalty: is charged for every word.

    Returns:
      A `Path` through the tree, for `word_ids` and `word_spans`.

    References:
      Van Segbroeck (2010), chapter 1, on decoding.

    Example:
      >>> import numpy as np
      >>> from jaxasr import graphs, search
      >>> lexicon = {"no": [[1, 2]], "on": [[2, 1]]}
      >>> tree = graphs.compose_tree(graphs.word_loop("no on"), lexicon, graphs.ctc())
      >>> path = search.beam_search(tree, np.log(0.1 + 0.7 * np.eye(3)[[2, 0, 1, 0, 1, 2]]), active_states=16)
      >>> search.word_ids(tree, path, most=3).tolist()
      [1, 0, -1]
    """
    length = real_frames(length, len(scores))
    real = jnp.where(frame_mask(len(scores), length)[:, None], readable_scores(tree, scores), 0.0)
    arguments = jax.lax.stop_gradient((tree, jnp.maximum(real, LOG_ZERO), lm_weight, word_penalty))
    with jax.enable_x64(False):  # its hash table reads the bits of float32
        narrow = jax.tree.map(lambda x: jnp.asarray(x, jax.dtypes.canonicalize_dtype(x.dtype)), arguments)
        tree, real, lm_weight, word_penalty = narrow
        path = best_path(*search(tree, real, length, active_states, lm_weight, word_penalty))
    return path._replace(score=path.score.astype(scores.dtype))
