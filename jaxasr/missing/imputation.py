"""State scores by imputing, for every Gaussian, the clean speech that it finds most likely."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxasr.acoustic.gaussians import LOG_2PI, sum_components
from jaxasr.acoustic.speech_model import SpeechModel
from jaxasr.missing import fading
from jaxasr.missing.masks import Bounds
from jaxasr.missing.solver import Precision, solve
from jaxasr.numerics import dot, map_frames

DOMAINS = ("prospect", "cepstral", "log-mel")
TILE = 768  # problems solved side by side; their arrays then stay in cache

_PROSPECT_EXPONENT = 0.5  # thesis 3.13
_CEPSTRAL_REGULARISER = 0.02  # thesis 3.10
_VECTOR_LANES = 16
STATIC, DYNAMIC = slice(0, 1), slice(1, None)

Streams = tuple[Array, Precision]
"""The means and precisions of Gaussians, with the streams on the first axis."""

StreamCost = Callable[[Array, Precision, Bounds], Array]
"""From one stream's means, precision and bounds, bands first, to -2 log-likelihood less a constant."""


class SpectralGaussians(NamedTuple):
    """G = M S Gaussians over log-mel streams, with the Gaussians on the last axis."""

    constants: Array  # [M, S] log weight and normaliser
    means: Array  # [3, D, G]
    precision: Precision  # of arrays [3, K, G] and [3, D, G]


def tiling(count: int, widest: int) -> tuple[int, int]:
    """The number and the width of tiles that hold `count` items, in whole vectors."""
    vectors = -(-count // _VECTOR_LANES)
    tiles = -(-vectors // max(1, widest // _VECTOR_LANES))
    return tiles, -(-vectors // tiles) * _VECTOR_LANES


def join_tiles(by_tile: Array, count: int) -> Array:
    """[T, count] from [tiles, T, W]."""
    return by_tile.swapaxes(0, 1).reshape(by_tile.shape[1], -1)[:, :count]


def in_domain(model: SpeechModel, domain: str) -> SpectralGaussians:
    """The model's Gaussians with the covariance structure of one of `DOMAINS`."""
    if domain not in DOMAINS:
        raise ValueError(f"the domain must be one of {', '.join(DOMAINS)}, and not {domain!r}")
    bands = model.means.shape[-1]
    cepstral, spectral, exponent = {
        "log-mel": (model.mel_variances[..., :0], model.mel_variances, 1.0),
        "cepstral": (model.cepstral_variances, model.mel_variances, _CEPSTRAL_REGULARISER),
        "prospect": (
            model.prospect_variances[..., :-bands],
            model.prospect_variances[..., -bands:],
            _PROSPECT_EXPONENT,
        ),
    }[domain]

    def log_volume(variances: Array) -> Array:
        logs = (jnp.log(variances) + LOG_2PI).reshape(*variances.shape[:2], -1)
        return dot(logs, jnp.ones(logs.shape[-1]))  # fused into a sum, the logarithms would not vectorise

    def gaussians_last(values: Array) -> Array:
        return values.transpose(2, 3, 0, 1).reshape(*values.shape[2:], model.log_weights.size)

    constants = model.log_weights - 0.5 * (log_volume(cepstral) + exponent * log_volume(spectral))
    precision = Precision(
        gaussians_last(1 / cepstral), gaussians_last(exponent / spectral), domain == "prospect"
    )
    return SpectralGaussians(constants, gaussians_last(model.means), precision)


def offsets_within(means: Array, precision: Precision, known: Bounds, iterations: int) -> Array:
    """The imputed values less the means, for one stream's arrays with the bands first."""
    return solve(precision, known.lower - means, known.upper - means, iterations, known.confidence)


def stream_cost(means: Array, precision: Precision, known: Bounds, iterations: int) -> Array:
    """The squared Mahalanobis distance of one stream's imputed values."""
    return precision.quadratic(offsets_within(means, precision, known, iterations))


def tile_costs(cost: StreamCost, streams: Streams, bounds: Bounds, length: Array) -> Array:
    """[T, G]: `cost` for every frame and Gaussian of one tile, summed over the streams."""

    def add_stream(total: Array, stream: tuple[Streams, Bounds]) -> tuple[Array, None]:
        tile, frames = stream
        costs = map_frames(
            lambda frame: cost(*tile, jax.tree.map(jnp.transpose, frame))[None], frames, length, 1
        )
        return total + costs, None

    zeros = jnp.zeros((len(bounds.upper), streams[0].shape[-1]))
    return jax.lax.scan(add_stream, zeros, (streams, jax.tree.map(lambda x: x.swapaxes(0, 1), bounds)))[0]


def tiled_costs(cost: StreamCost, streams: Streams, bounds: Bounds, length: Array) -> Array:
    """`tile_costs` for any number of Gaussians."""
    count = streams[0].shape[-1]
    tiles, width = tiling(count, TILE)

    def tiled(values: Array) -> Array:
        padded = jnp.pad(values, ((0, 0), (0, 0), (0, tiles * width - count)), constant_values=1.0)
        return padded.reshape(*values.shape[:2], tiles, width).transpose(2, 0, 1, 3)

    costs = jax.lax.map(lambda tile: tile_costs(cost, tile, bounds, length), jax.tree.map(tiled, streams))
    return join_tiles(costs, count)


def some_streams(streams: Streams, bounds: Bounds, which: slice) -> tuple[Streams, Bounds]:
    """Those of `STATIC`, which alone is ever fuzzy, or of `DYNAMIC`, which alone ever fade."""
    own = bounds._replace(gain=None) if which == STATIC else bounds._replace(confidence=None)
    return jax.tree.map(lambda x: x[which], streams), jax.tree.map(lambda x: x[:, which], own)


def all_streams(
    costs: Callable[[StreamCost, Streams, Bounds], Array],
    streams: Streams,
    bounds: Bounds,
    iterations: int,
) -> Array:
    """The sum of `costs` on the static stream and on the dynamic ones, each with the cost that suits it."""
    imputed = functools.partial(stream_cost, iterations=iterations)
    dynamic = imputed if bounds.gain is None else fading.stream_cost
    static_costs = costs(imputed, *some_streams(streams, bounds, STATIC))
    return static_costs + costs(dynamic, *some_streams(streams, bounds, DYNAMIC))


def band_normalisers(precision: Precision) -> Array:
    """[D, G]: what an unreliable static cell takes from each Gaussian's normaliser.

    An imputed cell sits at its density's peak, which rewards narrow Gaussians for what was never heard.
    """
    cepstral, spectral = (jnp.log(x[0]) for x in (precision.cepstral, precision.spectral))
    share = {True: _PROSPECT_EXPONENT, False: _CEPSTRAL_REGULARISER if len(cepstral) else 1.0}
    return -0.5 * (share[precision.projected] * spectral + cepstral.sum(axis=0) / len(spectral))


def masked_normalisers(gaussians: SpectralGaussians, unreliable: Array) -> Array:
    """[T, M, S]: the `band_normalisers` of the cells that are `unreliable` [T, D]."""
    return dot(unreliable, band_normalisers(gaussians.precision)).reshape(-1, *gaussians.constants.shape)


def state_scores(
    gaussians: SpectralGaussians,
    bounds: Bounds,
    length: Array,
    iterations: int,
    refunded: Array | None = None,
) -> Array:
    """[T, S] log-likelihoods of the imputed speech (thesis 3.18).

    `refunded` [T, D] is the argument of `masked_normalisers`.
    """
    costs = all_streams(functools.partial(tiled_costs, length=length), gaussians[1:], bounds, iterations)
    constants = gaussians.constants + (0.0 if refunded is None else masked_normalisers(gaussians, refunded))
    return sum_components(constants - 0.5 * costs.reshape(-1, *gaussians.constants.shape))


def differentiable_scores(gaussians: SpectralGaussians, bounds: Bounds, iterations: int) -> Array:
    """[T, M, S] under a fuzzy mask with fading, without the loops that `jax.grad` cannot follow."""
    static, known = jax.tree.map(lambda x: x[0], gaussians[1:]), jax.tree.map(lambda x: x[:, 0], bounds)

    @jax.checkpoint
    def one_frame(frame: Bounds) -> Array:
        return stream_cost(static[0], static[1], jax.tree.map(lambda x: x[:, None], frame), iterations)

    moving, faded = some_streams(gaussians[1:], bounds, DYNAMIC)
    costs = jax.lax.map(one_frame, known)
    costs += fading.approximate_costs(fading.gaussian_factors(*moving), moving[1], faded)
    return gaussians.constants - 0.5 * costs.reshape(-1, *gaussians.constants.shape)


def stream_scores(
    model: SpeechModel, domain: str, bounds: Bounds, iterations: int, refunded: Array
) -> list[Array]:
    """[T, M, S] for each stream apart, as Gaussians that are shared need them.

    `refunded` [T, D] is the argument of `masked_normalisers`.
    """
    scores, length = [], jnp.int32(len(refunded))
    for stream in range(model.means.shape[2]):
        own = slice(stream, stream + 1)
        gaussians = in_domain(SpeechModel(*(x[:, :, own] if x.ndim == 4 else x for x in model)), domain)
        known = bounds._replace(confidence=None) if stream else bounds._replace(gain=None)
        cost = (
            functools.partial(stream_cost, iterations=iterations)
            if known.gain is None
            else fading.stream_cost
        )
        costs = tiled_costs(cost, gaussians[1:], jax.tree.map(lambda x, own=own: x[:, own], known), length)
        constants = gaussians.constants + (0.0 if stream else masked_normalisers(gaussians, refunded))
        scores.append(constants - 0.5 * costs.reshape(-1, *gaussians.constants.shape))
    return scores


class PathImputation(NamedTuple):
    """The static stream under each frame's dominant Gaussian, with the frames on the last axis."""

    means: Array  # [D, T]
    precision: Precision
    offsets: Array  # [D, T] the imputed speech less `means`


def along_path(gaussians: SpectralGaussians, bounds: Bounds, pdfs: Array, iterations: int) -> PathImputation:
    """Imputes each frame under the Gaussian of its state, `pdfs` [T], that fits its static stream best."""
    components, states = gaussians.constants.shape
    known = jax.tree.map(lambda x: x[:, 0].T, bounds)

    def under(component: Array) -> tuple[Array, PathImputation]:
        means, precision = jax.tree.map(lambda x: x[0][:, component * states + pdfs], gaussians[1:])
        offsets = offsets_within(means, precision, known, iterations)
        score = gaussians.constants[component, pdfs] - 0.5 * precision.quadratic(offsets)
        return score, PathImputation(means, precision, offsets)

    scores, candidates = jax.lax.map(under, jnp.arange(components))
    return jax.tree.map(
        lambda x: jnp.take_along_axis(x, scores.argmax(axis=0)[None, None], axis=0)[0], candidates
    )
