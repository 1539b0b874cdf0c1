"""Whisper's encoder (Radford et al., 2022), on a recording's own length."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxasr.numerics import frame_mask

HEAD_WIDTH = 64
STRIDE = 2
"""Input frames for each output frame."""
MASKED = -1e9
_FEWEST_ROWS = 16  # for fewer, XLA widens a narrow matrix first, which takes several times as long
_FEW_ROWS = 32
KEPT_PADDING = range(100, 1500, 8)
"""The positions whose states stand in for the padding to 30 s, without which the decoder loops."""


class Affine(NamedTuple):
    weight: Array  # [inputs, outputs], or [width] for a layer normalisation
    bias: Array


class NarrowAffine(NamedTuple):
    """It can take the place of an `Affine` that is only applied. In this order, its products are faster."""

    transposed: Array  # [outputs, inputs] in bfloat16
    bias: Array


class Layer(NamedTuple):
    attention_norm: Affine
    projections: Affine  # queries, keys and values, side by side
    mixer: Affine
    feed_forward_norm: Affine
    widen: Affine
    narrow: Affine


class Encoder(NamedTuple):
    first: Affine  # convolutions over three frames, as matrices over the frames side by side
    second: Affine
    positions: Array  # [1500, width]
    layers: Sequence[Layer]
    norm: Affine


class Prefix(NamedTuple):
    """Keys and values that every frame of one layer may attend to, besides the recording's own."""

    keys: Array  # [heads, P, 64]
    values: Array  # [heads, P, 64]
    log_weights: Array  # [heads, P]


class Adapter(NamedTuple):
    """A change of low rank to one matrix (Hu et al., 2021), and a change to its bias."""

    down: Array  # [inputs, rank]
    up: Array  # [rank, outputs]
    bias: Array


Adapters = Mapping[str, Adapter]
"""For some of a `Layer`'s matrices, by name."""


def published_affine(arrays: Mapping[str, np.ndarray], *names: str) -> Affine:
    """Those of the published checkpoint that have these names, side by side."""

    def affine(name: str) -> Affine:
        weight = np.asarray(arrays[f"{name}.weight"], np.float32)
        bias = arrays.get(f"{name}.bias", np.zeros(len(weight)))  # the keys have none
        matrix = weight.T.reshape(-1, len(weight)) if weight.ndim > 1 else weight
        return Affine(matrix, np.asarray(bias, np.float32))  # type: ignore[arg-type]

    return jax.tree.map(lambda *x: np.ascontiguousarray(np.concatenate(x, axis=-1)), *map(affine, names))


def published_layer(arrays: Mapping[str, np.ndarray], name: str) -> Layer:
    norm = published_affine(arrays, f"{name}.self_attn_layer_norm")
    projections = published_affine(arrays, *(f"{name}.self_attn.{x}_proj" for x in "qkv"))
    rest = ("self_attn.out_proj", "final_layer_norm", "fc1", "fc2")
    return Layer(norm, projections, *(published_affine(arrays, f"{name}.{x}") for x in rest))


def layer_names(arrays: Mapping[str, np.ndarray]) -> list[str]:
    return [f"layers.{i}" for i in range(sum(name.endswith("fc1.weight") for name in arrays))]


def from_published(arrays: Mapping[str, np.ndarray]) -> Encoder:
    """From the arrays of the published checkpoint, named as under `model.encoder.`."""
    first, second, norm = (published_affine(arrays, name) for name in ("conv1", "conv2", "layer_norm"))
    layers = tuple(published_layer(arrays, name) for name in layer_names(arrays))
    positions = np.asarray(arrays["embed_positions.weight"], np.float32)
    return Encoder(first, second, positions, layers, norm)  # type: ignore[arg-type]


def merged(layer: Layer, adapters: Adapters) -> Layer:
    """The layer with its adapters added in, so that they cost nothing."""
    own = {name: getattr(layer, name) for name in adapters}
    return layer._replace(
        **{
            name: Affine(own[name].weight + down @ up, own[name].bias + bias)
            for name, (down, up, bias) in adapters.items()
        }
    )


def _in_rows(x: Array) -> Array:
    """Pins the layout. Where XLA would change that beside a product, it widens the matrix instead."""
    return jax.lax.optimization_barrier(x.ravel()).reshape(x.shape)


def _narrow_rows(x: Array) -> Array:
    return jnp.pad(x.astype(jnp.bfloat16), ((0, max(0, _FEWEST_ROWS - len(x))), (0, 0)))


def narrow_product(x: Array, matrix: Array) -> Array:
    """[T, outputs] from rows [T, inputs] and a matrix [outputs, inputs] in bfloat16, summed in float32."""
    product = jnp.einsum("ti,oi->to", _narrow_rows(x), matrix, preferred_element_type=jnp.float32)
    return product if len(product) == len(x) else jax.lax.optimization_barrier(product)[: len(x)]


def _product_of_few_rows(x: Array, matrix: Array) -> Array:
    """The same. The library copies the right factor into a layout of its own, so that is the small one."""
    product = jnp.matmul(matrix, _in_rows(_narrow_rows(x).T), preferred_element_type=jnp.float32)
    return _in_rows(product).T[: len(x)]


def apply(affine: Affine | NarrowAffine, x: Array) -> Array:
    if isinstance(affine, NarrowAffine):
        product = _product_of_few_rows if len(x) <= _FEW_ROWS else narrow_product
        return product(x, affine.transposed) + affine.bias[None]
    return x @ affine.weight + affine.bias[None]


def standardised(x: Array) -> Array:
    centred = x - x.mean(axis=-1, keepdims=True)
    return centred * jax.lax.rsqrt(jnp.mean(centred**2, axis=-1, keepdims=True) + 1e-5)


def normalised(norm: Affine, x: Array) -> Array:
    return standardised(x) * norm.weight[None] + norm.bias[None]


def gelu(x: Array) -> Array:
    return 0.5 * x * (1 + jax.lax.erf(x * 0.5**0.5))


def neighbours(x: Array, length: Array, stride: int = 1, dilation: int = 1) -> Array:
    """[T / stride, 3 D]: each frame between its neighbours, with zeros beyond the real frames."""
    padded = jnp.pad(jnp.where(frame_mask(len(x), length)[:, None], x, 0.0), ((dilation, dilation), (0, 0)))
    return jnp.concatenate([padded[i * dilation : i * dilation + len(x) : stride] for i in range(3)], axis=1)


def split_heads(projected: Array, parts: int) -> Array:
    """[parts, heads, T, 64] from [T, parts × D]."""
    return projected.reshape(len(projected), parts, -1, HEAD_WIDTH).transpose(1, 2, 0, 3)


def attend(queries: Array, keys: Array, values: Array, bias: Array, is_narrow: bool = False) -> Array:
    """[T, D] from arrays that are split into heads. The `bias` broadcasts to [heads, T, keys]."""

    def product(subscripts: str, *factors: Array) -> Array:
        if not is_narrow:
            return jnp.einsum(subscripts, *factors)
        return jnp.einsum(
            subscripts, *(x.astype(jnp.bfloat16) for x in factors), preferred_element_type=jnp.float32
        )

    logits = product("hqd,hkd->hqk", queries * HEAD_WIDTH**-0.5, keys) + bias.astype(keys.dtype)
    weights = jnp.exp(logits - jax.lax.stop_gradient(logits.max(axis=-1, keepdims=True)))
    mixed = product("hqk,hkd->hqd", weights, values) / weights.sum(axis=-1, keepdims=True)
    return mixed.transpose(1, 0, 2).reshape(queries.shape[1], -1)


def attention(
    projected: Array, length: Array, prefix: Prefix | None = None, is_narrow: bool = False
) -> Array:
    """[T, D] from queries, keys and values [T, 3 D]."""
    queries, keys, values = split_heads(projected, 3)
    bias = jnp.broadcast_to(jnp.where(frame_mask(len(projected), length), 0.0, MASKED), keys.shape[:2])
    if prefix is not None:
        keys, values, bias = (
            jnp.concatenate(pair, axis=1) for pair in zip((keys, values, bias), prefix, strict=True)
        )
    return attend(queries, keys, values, bias[:, None], is_narrow)


def run_layer(
    layer: Layer, x: Array, length: Array, prefix: Prefix | None = None, adapters: Adapters | None = None
) -> Array:
    def through(name: str, inputs: Array) -> Array:
        outputs = apply(getattr(layer, name), inputs)
        if adapters and name in adapters:
            down, up, bias = adapters[name]
            outputs += (inputs @ down) @ up + bias[None]
        return outputs

    projected = through("projections", normalised(layer.attention_norm, x))
    x += through("mixer", attention(projected, length, prefix, isinstance(layer.mixer, NarrowAffine)))
    return x + through("narrow", gelu(through("widen", normalised(layer.feed_forward_norm, x))))


def output_length(length: Array) -> Array:
    return (length + STRIDE - 1) // STRIDE


def hidden_states(
    encoder: Encoder,
    features: Array,
    length: Array,
    prefixes: Sequence[Prefix] = (),
    adapters: Sequence[Adapters] = (),
) -> list[Array]:
    """The input of the first layer and the output of each, [T / 2, width], from features [T, 80].

    Only `length` frames are real, and the rest reach none of their outputs.
    """
    matrix, bias = encoder.first  # a `NarrowAffine` has it transposed
    chex.assert_shape(features, (None, matrix.size // len(bias) // 3))
    chex.assert_axis_dimension_lteq(features, 0, STRIDE * len(encoder.positions))
    x = gelu(apply(encoder.first, neighbours(features, length)))
    x = gelu(apply(encoder.second, neighbours(x, length, STRIDE)))
    states = [x + encoder.positions[: len(x)]]
    for index, layer in enumerate(encoder.layers):
        own = (changes[index] if changes else None for changes in (prefixes, adapters))
        states.append(run_layer(layer, states[-1], output_length(length), *own))  # type: ignore[arg-type]
    return states


def encode(encoder: Encoder, features: Array, length: Array) -> Array:
    """[T / 2, width]: the encoder's output, as published."""
    return normalised(encoder.norm, hidden_states(encoder, features, length)[-1])


def padding_log_weights(length: Array) -> Array:
    """Each kept position that lies behind the recording counts for those that were left out, too."""
    return jnp.where(np.array(KEPT_PADDING) >= length, np.log(KEPT_PADDING.step), MASKED)


def as_if_padded(layers: Sequence[Layer], padding: Sequence[Array], x: Array, length: Array) -> Array:
    """Runs some layers. `padding` has the keys and values of each at `KEPT_PADDING`, [2, heads, P, 64]."""
    for layer, (keys, values) in zip(layers, padding, strict=True):
        log_weights = jnp.broadcast_to(padding_log_weights(length), keys.shape[:2])
        x = run_layer(layer, x, length, Prefix(keys, values, log_weights))
    return x
