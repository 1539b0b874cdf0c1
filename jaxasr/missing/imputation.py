"""State scores by imputing, for every Gaussian, the clean speech that it finds most likely."""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxasr.acoustic.gaussians import LOG_2PI, sum_components
from jaxasr.acoustic.speech_model import SpeechModel
from jaxasr.features.transforms import STREAMS
from jaxasr.missing.masks import Evidence
from jaxasr.missing.solver import Precision, solve
from jaxasr.numerics import dot, map_frames

DOMAINS = ("prospect", "cepstral", "log-mel")

_PROSPECT_EXPONENT = 0.5  # thesis 3.13
_CEPSTRAL_REGULARISER = 0.02  # thesis 3.10
_TILE = 720  # problems solved side by side; their arrays then stay in cache
_VECTOR_LANES = 16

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
        return jnp.sum(jnp.log(variances) + LOG_2PI, axis=(2, 3))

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


def chosen_costs(
    cost: StreamCost, gaussians: SpectralGaussians, evidence: Evidence, chosen: Array, length: Array
) -> Array:
    """[T, S]: `cost` of one component per frame and state, `chosen` [T, S], summed over the streams."""
    states = gaussians.constants.shape[1]
    width = _round_up(states)
    leaves, structure = jax.tree.flatten((gaussians.means, gaussians.precision))
    table = jnp.concatenate(leaves, axis=1).transpose(2, 0, 1)
    cuts = list(itertools.accumulate(leaf.shape[1] for leaf in leaves[:-1]))

    def solved(columns: Array, known: Evidence) -> Array:
        means, precision = jax.tree.unflatten(structure, jnp.split(columns, cuts))
        return cost(means, precision, known)

    def one_frame(frame: tuple[Array, Evidence]) -> Array:
        """Its three streams are solved as one tile."""
        columns = table[frame[0][0]].transpose(2, 1, 0).reshape(-1, STREAMS * width)
        known = jax.tree.map(lambda x: jnp.repeat(x[0].T, width, axis=1), frame[1])
        # The branch makes XLA store the columns. Otherwise it gathers them again for every use.
        costs = jax.lax.cond(frame[0][0, 0] >= 0, solved, lambda x, _: x[0], columns, known)
        return costs.reshape(1, STREAMS, width)

    rows = jnp.pad(chosen * states + jnp.arange(states), ((0, 0), (0, width - states)))
    return map_frames(one_frame, (rows, evidence), length, 1).sum(axis=1)[:, :states]


def rough_scores(gaussians: SpectralGaussians, evidence: Evidence, length: Array, stride: int) -> Array:
    """[T, M, S] at the solver's starting point. Every `stride`th frame stands for those after it."""
    sampled, start = (
        jax.tree.map(lambda x: x[::stride], evidence),
        functools.partial(stream_cost, iterations=0),
    )
    costs = tiled_costs(start, gaussians, sampled, (length + stride - 1) // stride)
    scores = gaussians.constants - 0.5 * costs.reshape(-1, *gaussians.constants.shape)
    return jnp.repeat(scores, stride, axis=0)[: len(evidence.upper)]


def masked_normalisers(gaussians: SpectralGaussians, unreliable: Array) -> Array:
    """[T, M, S]: what the static cells that are `unreliable` [T, D] take from each Gaussian's normaliser.

    An imputed cell sits at its density's peak, which rewards narrow Gaussians for what was never heard.
    """
    cepstral, spectral = (jnp.log(x[0]) for x in (gaussians.precision.cepstral, gaussians.precision.spectral))
    share = {True: _PROSPECT_EXPONENT, False: _CEPSTRAL_REGULARISER if len(cepstral) else 1.0}
    per_band = share[gaussians.precision.projected] * spectral + cepstral.sum(axis=0) / len(spectral)
    return -0.5 * dot(unreliable, per_band).reshape(-1, *gaussians.constants.shape)


def state_scores(
    gaussians: SpectralGaussians,
    evidence: Evidence,
    length: Array,
    iterations: int,
    preselect_every: int = 0,
    bonus: Array | float = 0.0,
) -> Array:
    """[T, S] log-likelihoods of the imputed speech (thesis 3.18).

    Unless `preselect_every` is 0, each state refines only the Gaussian with the best `rough_scores`.
    `bonus` [T, M, S] is added to the Gaussians' scores.
    """
    refined = functools.partial(stream_cost, iterations=iterations)
    if not (preselect_every and iterations and gaussians.precision.cepstral.size):
        costs = tiled_costs(refined, gaussians, evidence, length)
        return sum_components(
            gaussians.constants + bonus - 0.5 * costs.reshape(-1, *gaussians.constants.shape)
        )
    rough = rough_scores(gaussians, evidence, length, preselect_every) + bonus
    chosen, constants = rough.argmax(axis=1), jnp.broadcast_to(gaussians.constants + bonus, rough.shape)
    constants = jnp.take_along_axis(constants, chosen[:, None], axis=1)[:, 0]
    return constants - 0.5 * chosen_costs(refined, gaussians, evidence, chosen, length)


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
