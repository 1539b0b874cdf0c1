"""Whisper's decoder (Radford et al., 2022): the probabilities of given tokens, and greedy decoding."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxasr.acoustic import whisper
from jaxasr.acoustic.whisper import MASKED, Affine, apply, attend, normalised, split_heads

_LONGEST_PERIOD, _LOOP_TOKENS, _LOOP_TURNS = 24, 24, 4


class CrossAttention(NamedTuple):
    norm: Affine
    queries: Affine
    projections: Affine  # keys and values, side by side
    mixer: Affine


class Decoder(NamedTuple):
    embeddings: Array  # [tokens, width], which are the output matrix too
    positions: Array  # [448, width]
    layers: Sequence[tuple[whisper.Layer, CrossAttention]]
    norm: Affine


Attended = tuple[Array, Array]
"""Keys and values, [heads, T, 64] each. As halves of one array, they would be copied for every product."""


class Memory(NamedTuple):
    """What the decoder attends to in one recording."""

    layers: Sequence[Attended]
    log_weights: Array  # [T]


Cache = list[Attended]
"""For each layer, with a slot for each token."""


class Greedy(NamedTuple):
    tokens: Array  # [slots], of which the first `length` were chosen; they include the end, if it came
    log_probabilities: Array  # [slots]
    length: Array
    looped: Array  # the tokens at the end that only repeat those before them, if decoding stopped for that


def from_published(arrays: Mapping[str, np.ndarray], narrowed: Callable[[Any], Any] = lambda x: x) -> Decoder:
    """From the arrays of the published checkpoint, named as under `model.decoder.`.

    Each part is `narrowed` as it is read, so that the process never holds all of them in float32.
    """
    embeddings = narrowed(np.asarray(arrays["embed_tokens.weight"], np.float32))

    def cross_attention(layer: str) -> CrossAttention:
        names = ["_layer_norm"], [".q_proj"], [".k_proj", ".v_proj"], [".out_proj"]
        return CrossAttention(
            *(whisper.published_affine(arrays, *(f"{layer}.encoder_attn{x}" for x in own)) for own in names)
        )

    layers = [
        narrowed((whisper.published_layer(arrays, name), cross_attention(name)))
        for name in whisper.layer_names(arrays)
    ]
    tables = embeddings, np.asarray(arrays["embed_positions.weight"], np.float32)
    return Decoder(*tables, layers, whisper.published_affine(arrays, "layer_norm"))  # type: ignore[arg-type, call-arg]


def keys_and_values(decoder: Decoder, encoded: Array) -> list[Attended]:
    """The `layers` of a `Memory`, from the encoder's output [T, width]."""
    both = (split_heads(apply(cross.projections, encoded), 2) for _, cross in decoder.layers)
    return [(keys, values) for keys, values in both]


def empty_cache(decoder: Decoder, slots: int) -> Cache:
    heads = decoder.embeddings.shape[1] // whisper.HEAD_WIDTH
    zeros = jax.device_put(np.zeros((heads, slots, whisper.HEAD_WIDTH), np.float32))
    return [(zeros, zeros)] * len(decoder.layers)


def slot_count(cache: Cache) -> int:
    return cache[0][0].shape[1]


def extend(
    decoder: Decoder, memory: Memory, cache: Cache, first: Array, tokens: Array, sees: Array
) -> tuple[Array, Cache]:
    """The outputs [N, width] of N more tokens, and the cache with them in its slots from `first` on.

    `sees` [N, slots] marks each token's own slot and those of the tokens before it in its sequence. So one
    call can take several sequences, and those that start alike can share their slots.
    """
    x = decoder.positions[jnp.maximum(sees.sum(axis=1) - 1, 0)]
    x += decoder.embeddings[tokens].astype(x.dtype)
    bias, extended = jnp.where(sees, 0.0, MASKED)[None], []
    for (layer, cross), heard, past in zip(decoder.layers, memory.layers, cache, strict=True):
        projected = split_heads(apply(layer.projections, normalised(layer.attention_norm, x)), 3)
        keys, values = (
            jax.lax.dynamic_update_slice_in_dim(past[i], projected[1 + i], first, axis=1) for i in (0, 1)
        )
        extended.append((keys, values))
        x += apply(layer.mixer, attend(projected[0], keys, values, bias))
        queries = split_heads(apply(cross.queries, normalised(cross.norm, x)), 1)[0]
        x += apply(cross.mixer, attend(queries, *heard, memory.log_weights[None, None]))
        x += apply(layer.narrow, whisper.gelu(apply(layer.widen, normalised(layer.feed_forward_norm, x))))
    return normalised(decoder.norm, x), extended


def log_probabilities(embeddings: Array, outputs: Array, allowed: Array) -> Array:
    """[N, tokens]: of the token after each of `extend`'s outputs, among those that are `allowed` [tokens]."""
    if embeddings.dtype == jnp.bfloat16:
        logits = jax.lax.optimization_barrier(whisper.narrow_product(outputs, embeddings))
    else:  # without the barriers, XLA transposes the embeddings instead, which takes three times as long
        logits = jax.lax.optimization_barrier(embeddings @ jax.lax.optimization_barrier(outputs.T)).T
    return jax.nn.log_softmax(jax.lax.optimization_barrier(jnp.where(allowed[None], logits, MASKED)))


def looped(tokens: Array, count: Array) -> Array:
    """How many of the first `count` tokens are the repeats of a loop at their end. Zero without a loop.

    People do repeat themselves, as in "zero zero zero", so a loop must be long and have several turns.
    """
    periods, back = np.arange(1, _LONGEST_PERIOD + 1), count - 1 - jnp.arange(len(tokens))
    earlier = back[None] - periods[:, None]
    repeats = jnp.argmin((tokens[back][None] == tokens[earlier]) & (earlier >= 0), axis=1)
    return jnp.where(repeats >= np.maximum(_LOOP_TOKENS, (_LOOP_TURNS - 1) * periods), repeats, 0).max()


def greedy(
    decoder: Decoder,
    memory: Memory,
    cache: Cache,
    first: Array,
    token: Array,
    allowed: Array,
    end: Array,
    limit: Array,
) -> Greedy:
    """Continues the sequence in the cache's slots before `first`, and then `token`, by `limit` at most.

    `allowed` [2, tokens] marks those that may be chosen at the first step, and at the others.
    """
    slots = slot_count(cache)

    def goes_on(state: tuple[Greedy, Array, Cache]) -> Array:
        so_far, last, _ = state
        return (last != end) & (so_far.length < jnp.minimum(limit, slots - first)) & (so_far.looped == 0)

    def step(state: tuple[Greedy, Array, Cache]) -> tuple[Greedy, Array, Cache]:
        (tokens, logs, count, _), last, cache = state
        sees = jnp.arange(slots) <= first + count
        outputs, cache = extend(decoder, memory, cache, first + count, last[None], sees[None])
        scores = log_probabilities(decoder.embeddings, outputs, allowed[jnp.minimum(count, 1)])[0]
        tokens, logs = tokens.at[count].set(best := scores.argmax()), logs.at[count].set(scores.max())
        return Greedy(tokens, logs, count + 1, looped(tokens, count + 1)), best, cache

    nothing = Greedy(jnp.zeros(slots, jnp.int32), jnp.zeros(slots), jnp.int32(0), jnp.int32(0))
    return jax.lax.while_loop(goes_on, step, (nothing, jnp.asarray(token, jnp.int32), cache))[0]
