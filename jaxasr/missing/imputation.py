"""State scores by imputing, for every Gaussian, the clean speech that it finds most likely."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxasr.acoustic.gaussians import LOG_2PI, sum_components
from jaxasr.acoustic.speech_model import SpeechModel
from jaxasr.missing import fading
from jaxasr.missing.masks import Evidence
from jaxasr.missing.solver import Precision, solve
from jaxasr.numerics import dot, fetch, first_best, map_frames
from jaxasr.search.beam import OnDemand

DOMAINS = ("prospect", "cepstral", "log-mel")

_PROSPECT_EXPONENT = 0.5  # thesis 3.13
_CEPSTRAL_REGULARISER = 0.02  # thesis 3.10
_TILE = 720  # problems solved side by side; their arrays then stay in cache
_VECTOR_LANES = 16
_STATIC, _DYNAMIC = slice(0, 1), slice(1, None)

StreamCost = Callable[[Array, Precision, Evidence], Array]
"""From one stream's means, precision and evidence, bands first, to -2 log-likelihood less a constant."""


class SpectralGaussians(NamedTuple):
    """G = M S Gaussians over log-mel streams, with the Gaussians on the last axis."""

    constants: Array  # [M, S] log weight and normaliser
    means: Array  # [3, D, G]
    precision: Precision  # of arrays [3, K, G] and [3, D, G]


def _round_up(count: int) -> int:
    return -(-count // _VECTOR_LANES) * _VECTOR_LANES


def in_domain(model: SpeechModel, domain: str) -> SpectralGaussians:
    """The model's Gaussians with the covariance structure of one of `DOMAINS`."""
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


def impute(means: Array, precision: Precision, known: Evidence, iterations: int) -> Array:
    """The imputed values less the means, for one stream's arrays with the bands first."""
    return solve(precision, known.lower - means, known.upper - means, iterations, known.confidence)


def stream_cost(means: Array, precision: Precision, known: Evidence, iterations: int) -> Array:
    """The squared Mahalanobis distance of one stream's imputed values."""
    return precision.quadratic(impute(means, precision, known, iterations))


def tiled_costs(cost: StreamCost, gaussians: SpectralGaussians, evidence: Evidence, length: Array) -> Array:
    """[T, G]: `cost` for every frame and Gaussian, summed over the streams."""
    count = gaussians.means.shape[-1]
    tiles = -(-count // _TILE)
    width = _round_up(-(-count // tiles))

    def tiled(values: Array) -> Array:
        padded = jnp.pad(
            values, ((0, 0), (0, 0), (0, tiles * width - count)), mode="edge" if values.size else "constant"
        )
        return padded.reshape(*values.shape[:2], tiles, width).transpose(2, 0, 1, 3)

    def add_stream(total: Array, stream: tuple[tuple[Array, Precision], Evidence]) -> tuple[Array, None]:
        tile, frames = stream
        costs = map_frames(
            lambda frame: cost(*tile, jax.tree.map(jnp.transpose, frame))[None], frames, length, 1
        )
        return total + costs, None

    by_stream = jax.tree.map(lambda x: x.swapaxes(0, 1), evidence)
    zeros = jnp.zeros((len(evidence.upper), width))
    parameters = jax.tree.map(tiled, (gaussians.means, gaussians.precision))
    costs = jax.lax.map(lambda tile: jax.lax.scan(add_stream, zeros, (tile, by_stream))[0], parameters)
    return costs.swapaxes(0, 1).reshape(len(zeros), -1)[:, :count]


def _over_streams(costs: Array) -> Array:
    # Fused into XLA's own sum, the work behind `costs` would not vectorise.
    return functools.reduce(jnp.add, jnp.unstack(jax.lax.optimization_barrier(costs)))


def chosen_costs(
    cost: StreamCost, gaussians: SpectralGaussians, evidence: Evidence, chosen: Array, length: Array
) -> Array:
    """[T, S]: `cost` of one component per frame and state, `chosen` [T, S], summed over the streams."""
    components, states = gaussians.constants.shape
    width = _round_up(states)

    def by_component(values: Array) -> Array:
        """[M, D, streams, 1, width], to be broadcast over a block of frames."""
        split = values.reshape(*values.shape[:2], components, states).transpose(2, 1, 0, 3)[:, :, :, None]
        return jnp.pad(split, [(0, 0)] * 4 + [(0, width - states)], constant_values=1.0)

    table = jax.tree.map(by_component, (gaussians.means, gaussians.precision))

    def block_costs(block: tuple[Array, Evidence]) -> Array:
        def pick(options: Array) -> Array:
            # A chain of selections vectorises, where a gather copies one number at a time.
            picked = jnp.broadcast_to(options[0], (*options.shape[1:3], *block[0].shape))
            for component in range(1, components):
                picked = jnp.where(block[0] == component, options[component], picked)
            return picked

        problems = *jax.tree.map(pick, table), jax.tree.map(lambda x: x.T[..., None], block[1])
        return _over_streams(cost(*jax.lax.optimization_barrier(problems)))

    frames = max(1, _TILE // (width * len(gaussians.means)))
    padded = jnp.pad(chosen, ((0, 0), (0, width - states)))
    return map_frames(block_costs, (padded, evidence), length, frames)[:, :states]


def _streams(
    gaussians: SpectralGaussians, evidence: Evidence, streams: slice
) -> tuple[SpectralGaussians, Evidence]:
    # Only the static stream is ever fuzzy, and only the dynamic ones fade.
    own = evidence._replace(gain=None) if streams == _STATIC else evidence._replace(confidence=None)
    means, precision = jax.tree.map(lambda x: x[streams], gaussians[1:])
    return SpectralGaussians(gaussians.constants, means, precision), jax.tree.map(
        lambda x: x[:, streams], own
    )


def _all_streams(
    costs: Callable[[StreamCost, SpectralGaussians, Evidence], Array],
    gaussians: SpectralGaussians,
    evidence: Evidence,
    iterations: int,
) -> Array:
    imputed = functools.partial(stream_cost, iterations=iterations)
    dynamic = imputed if evidence.gain is None else fading.stream_cost
    static_costs = costs(imputed, *_streams(gaussians, evidence, _STATIC))
    return static_costs + costs(dynamic, *_streams(gaussians, evidence, _DYNAMIC))


def _rough_costs(gaussians: SpectralGaussians, evidence: Evidence, length: Array) -> Array:
    """[T, M, S] at the solver's starting point."""

    def costs(cost: StreamCost, own: SpectralGaussians, known: Evidence) -> Array:
        if known.gain is not None:
            return fading.approximate_costs(own.means, own.precision, known)
        return tiled_costs(cost, own, known, length)

    return _all_streams(costs, gaussians, evidence, 0).reshape(-1, *gaussians.constants.shape)


def rough_scores(gaussians: SpectralGaussians, evidence: Evidence, length: Array, stride: int) -> Array:
    """[T, M, S] without any step of the solver. Every `stride`th frame stands for those after it."""
    costs = _rough_costs(gaussians, jax.tree.map(lambda x: x[::stride], evidence), -(-length // stride))
    return jnp.repeat(gaussians.constants - 0.5 * costs, stride, axis=0)[: len(evidence.upper)]


def masked_normalisers(gaussians: SpectralGaussians, unreliable: Array) -> Array:
    """[T, M, S]: what the static cells that are `unreliable` [T, D] take from each Gaussian's normaliser.

    An imputed cell sits at its density's peak, which rewards narrow Gaussians for what was never heard.
    """
    cepstral, spectral = (jnp.log(x[0]) for x in (gaussians.precision.cepstral, gaussians.precision.spectral))
    share = {True: _PROSPECT_EXPONENT, False: _CEPSTRAL_REGULARISER if len(cepstral) else 1.0}
    per_band = share[gaussians.precision.projected] * spectral + cepstral.sum(axis=0) / len(spectral)
    return -0.5 * dot(unreliable, per_band).reshape(-1, *gaussians.constants.shape)


def _over_states(function: Callable[[SpectralGaussians], Any], gaussians: SpectralGaussians) -> Any:
    """`function`, whose results are [T, S], on so few states at a time that their Gaussians stay in cache."""
    components, states = gaussians.constants.shape
    tiles = -(-states // (max(1, _TILE // components // _VECTOR_LANES) * _VECTOR_LANES))
    width = _round_up(-(-states // tiles))

    def tiled(values: Array) -> Array:
        split = values.reshape(*values.shape[:-1], components, states)
        padded = jnp.pad(split, [(0, 0)] * values.ndim + [(0, tiles * width - states)], constant_values=1.0)
        by_tile = jnp.moveaxis(padded.reshape(*split.shape[:-1], tiles, width), -2, 0)
        return by_tile.reshape(tiles, *values.shape[:-1], components * width)

    constants = tiled(gaussians.constants.ravel()).reshape(tiles, components, width)
    results = jax.lax.map(function, SpectralGaussians(constants, *jax.tree.map(tiled, gaussians[1:])))
    return jax.tree.map(lambda x: x.swapaxes(0, 1).reshape(x.shape[1], -1)[:, :states], results)


def _constants(gaussians: SpectralGaussians, refunded: Array | None) -> Array:
    return gaussians.constants + (0.0 if refunded is None else masked_normalisers(gaussians, refunded))


def _preselected(
    gaussians: SpectralGaussians, evidence: Evidence, length: Array, refunded: Array | None
) -> tuple[Array, Array, Array]:
    """[T, S] each: a state's rough score, its most promising Gaussian, and that one's rough cost."""
    costs = _rough_costs(gaussians, evidence, length)
    scores = jax.lax.optimization_barrier(_constants(gaussians, refunded) - 0.5 * costs)
    chosen = jax.lax.optimization_barrier(first_best(scores))
    return sum_components(scores), chosen, jnp.take_along_axis(costs, chosen[:, None], axis=1)[:, 0]


def state_scores(
    gaussians: SpectralGaussians,
    evidence: Evidence,
    length: Array,
    iterations: int,
    preselect: bool = False,
    refunded: Array | None = None,
) -> Array:
    """[T, S] log-likelihoods of the imputed speech (thesis 3.18).

    With `preselect`, a state's rough score gains what the solver gains for its most promising Gaussian.
    `refunded` [T, D] is the argument of `masked_normalisers`.
    """
    if not (preselect and gaussians.precision.cepstral.size):
        costs = _all_streams(functools.partial(tiled_costs, length=length), gaussians, evidence, iterations)
        return sum_components(
            _constants(gaussians, refunded) - 0.5 * costs.reshape(-1, *gaussians.constants.shape)
        )

    def scores(some: SpectralGaussians) -> Array:
        rough, chosen, rough_cost = _preselected(some, evidence, length, refunded)
        refine = functools.partial(chosen_costs, chosen=chosen, length=length)
        return rough + 0.5 * (rough_cost - _all_streams(refine, some, evidence, iterations))

    return _over_states(scores, gaussians)


def differentiable_scores(gaussians: SpectralGaussians, evidence: Evidence, iterations: int) -> Array:
    """[T, M, S] under a fuzzy mask with fading, without the loops that `jax.grad` cannot follow."""
    static, known = jax.tree.map(lambda x: x[0], gaussians[1:]), jax.tree.map(lambda x: x[:, 0], evidence)

    @jax.checkpoint
    def one_frame(frame: Evidence) -> Array:
        return stream_cost(static[0], static[1], jax.tree.map(lambda x: x[:, None], frame), iterations)

    moving, faded = _streams(gaussians, evidence, _DYNAMIC)
    costs = jax.lax.map(one_frame, known) + fading.approximate_costs(moving.means, moving.precision, faded)
    return gaussians.constants - 0.5 * costs.reshape(-1, *gaussians.constants.shape)


def stream_scores(
    model: SpeechModel, domain: str, evidence: Evidence, iterations: int, refunded: Array
) -> list[Array]:
    """[T, M, S] for each stream apart, as Gaussians that are shared need them.

    `refunded` [T, D] is the argument of `masked_normalisers`.
    """
    scores, length = [], jnp.int32(len(refunded))
    for stream in range(model.means.shape[2]):
        own = slice(stream, stream + 1)
        gaussians = in_domain(SpeechModel(*(x[:, :, own] if x.ndim == 4 else x for x in model)), domain)
        known = evidence._replace(confidence=None) if stream else evidence._replace(gain=None)
        cost = (
            functools.partial(stream_cost, iterations=iterations)
            if known.gain is None
            else fading.stream_cost
        )
        costs = tiled_costs(cost, gaussians, jax.tree.map(lambda x, own=own: x[:, own], known), length)
        constants = gaussians.constants + (0.0 if stream else masked_normalisers(gaussians, refunded))
        scores.append(constants - 0.5 * costs.reshape(-1, *gaussians.constants.shape))
    return scores


def scores_on_demand(
    gaussians: SpectralGaussians,
    evidence: Evidence,
    length: Array,
    iterations: int,
    refunded: Array,
    count: int,
) -> OnDemand:
    """`state_scores` with `preselect`, of which the search has `count` states refined in each frame."""
    rough, chosen, rough_cost = _over_states(
        lambda some: _preselected(some, evidence, length, refunded), gaussians
    )
    # With each Gaussian's numbers side by side, fetching one reads a few cache lines.
    rows = jax.lax.optimization_barrier(jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), gaussians[1:]))

    def costs(cost: StreamCost, own: SpectralGaussians, known: Evidence) -> Array:
        means, precision = jax.tree.map(lambda x: x.swapaxes(0, 1), own[1:])
        return _over_streams(cost(means, precision, jax.tree.map(jnp.transpose, known)))

    def refine(frame: tuple[Evidence, Array, Array], pdfs: Array) -> Array:
        known, numbers = jax.tree.map(lambda x: x[None], frame[0]), frame[1][pdfs] * rough.shape[1] + pdfs
        picked = jax.lax.optimization_barrier(
            jax.tree.map(lambda x: jnp.moveaxis(fetch(x, numbers), 0, -1), rows)
        )
        return frame[2][pdfs] - 0.5 * _all_streams(
            costs, SpectralGaussians(gaussians.constants, *picked), known, iterations
        )

    return OnDemand(rough, (evidence, chosen, rough + 0.5 * rough_cost), refine, count)


class PathImputation(NamedTuple):
    """The static stream under each frame's dominant Gaussian, with the frames on the last axis."""

    means: Array  # [D, T]
    precision: Precision
    offsets: Array  # [D, T] the imputed speech less `means`


def along_path(
    gaussians: SpectralGaussians, evidence: Evidence, pdfs: Array, iterations: int
) -> PathImputation:
    """Imputes each frame under the Gaussian of its state, `pdfs` [T], that fits its static stream best."""
    components, states = gaussians.constants.shape
    known = jax.tree.map(lambda x: x[:, 0].T, evidence)

    def under(component: Array) -> tuple[Array, PathImputation]:
        means, precision = jax.tree.map(lambda x: x[0][:, component * states + pdfs], gaussians[1:])
        offsets = impute(means, precision, known, iterations)
        score = gaussians.constants[component, pdfs] - 0.5 * precision.quadratic(offsets)
        return score, PathImputation(means, precision, offsets)

    scores, candidates = jax.lax.map(under, jnp.arange(components))
    return jax.tree.map(
        lambda x: jnp.take_along_axis(x, scores.argmax(axis=0)[None, None], axis=0)[0], candidates
    )
