"""State scores by imputing, for every Gaussian, the clean speech that it finds most likely."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxasr.acoustic.gaussians import LOG_2PI, sum_components
from jaxasr.acoustic.speech_model import SpeechModel
from jaxasr.missing.masks import Evidence
from jaxasr.missing.solver import Precision, solve
from jaxasr.numerics import map_frames

DOMAINS = ("prospect", "cepstral", "log-mel")

_PROSPECT_EXPONENT = 0.5  # thesis 3.13
_CEPSTRAL_REGULARISER = 0.02  # thesis 3.10
_TILE = 640  # problems solved side by side; their arrays then stay in cache


class SpectralGaussians(NamedTuple):
    """G = M S Gaussians over log-mel streams, with the Gaussians on the last axis."""

    constants: Array  # [M, S] log weight and normaliser
    means: Array  # [3, D, G]
    precision: Precision  # of arrays [3, K, G] and [3, D, G]


def in_domain(model: SpeechModel, domain: str) -> SpectralGaussians:
    """The model's Gaussians with the covariance structure of one of `DOMAINS`."""
    bands = model.means.shape[-1]
    cepstral, spectral, exponent = {
        "log-mel": (model.mel_variances[..., :0], model.mel_variances, 1.0),
        "cepstral": (model.cepstral_variances, model.mel_variances, _CEPSTRAL_REGULARISER),
        "prospect": (model.prospect_variances[..., :-bands], model.prospect_variances[..., -bands:], _PROSPECT_EXPONENT),
    }[domain]

    def log_volume(variances: Array) -> Array:
        return jnp.sum(jnp.log(variances) + LOG_2PI, axis=(2, 3))

    def gaussians_last(values: Array) -> Array:
        return values.transpose(2, 3, 0, 1).reshape(*values.shape[2:], model.log_weights.size)

    constants = model.log_weights - 0.5 * (log_volume(cepstral) + exponent * log_volume(spectral))
    precision = Precision(gaussians_last(1 / cepstral), gaussians_last(exponent / spectral), domain == "prospect")
    return SpectralGaussians(constants, gaussians_last(model.means), precision)


def stream_cost(means: Array, precision: Precision, lower: Array, upper: Array, iterations: int) -> Array:
    """The squared Mahalanobis distance of one stream's imputed values."""
    return precision.quadratic(solve(precision, lower - means, upper - means, iterations))


def _sum_over(function: Any, inputs: Any) -> Array:
    """Adds `function` over the leading axis of `inputs`, compiling it once."""
    shape = jax.eval_shape(function, jax.tree.map(lambda x: x[0], inputs))
    return jax.lax.scan(lambda total, one: (total + function(one), None), jnp.zeros(shape.shape), inputs)[0]


def all_costs(gaussians: SpectralGaussians, evidence: Evidence, length: Array, iterations: int) -> Array:
    """[T, G] distances, summed over the streams."""
    count = gaussians.means.shape[-1]
    tiles = -(-count // _TILE)
    width = -(-count // (16 * tiles)) * 16

    def tiled(values: Array) -> Array:
        padded = jnp.pad(values, ((0, 0), (0, 0), (0, tiles * width - count)))
        return padded.reshape(*values.shape[:2], tiles, width).transpose(2, 0, 1, 3)

    def one_stream(stream: tuple[tuple[Array, Precision], Evidence]) -> Array:
        tile, frames = stream
        return map_frames(lambda e: stream_cost(*tile, e.lower.T, e.upper.T, iterations)[None], frames, length, 1)

    by_stream = jax.tree.map(lambda x: x.swapaxes(0, 1), evidence)
    parameters = jax.tree.map(tiled, (gaussians.means, gaussians.precision))
    costs = jax.lax.map(lambda tile: _sum_over(one_stream, (tile, by_stream)), parameters)
    return costs.swapaxes(0, 1).reshape(costs.shape[1], -1)[:, :count]


def chosen_costs(
    gaussians: SpectralGaussians, evidence: Evidence, chosen: Array, length: Array, iterations: int
) -> Array:
    """[T, N] distances, summed over the streams, of the Gaussians with indices `chosen` [T, N]."""

    def one_stream(stream: tuple[tuple[Array, Precision], Evidence]) -> Array:
        parameters, frames = stream
        rows = jax.tree.map(lambda x: x.T, parameters)

        def block(inputs: tuple[Array, Evidence]) -> Array:
            indices, known = inputs
            means, precision = jax.tree.map(lambda x: jnp.moveaxis(x[indices], -1, 0), rows)
            means, precision = jax.lax.optimization_barrier((means, precision))
            return stream_cost(means, precision, known.lower.T[..., None], known.upper.T[..., None], iterations)

        return map_frames(block, (chosen, frames), length, max(1, _TILE // chosen.shape[1]))

    by_stream = jax.tree.map(lambda x: x.swapaxes(0, 1), evidence)
    return _sum_over(one_stream, ((gaussians.means, gaussians.precision), by_stream))


def state_scores(
    gaussians: SpectralGaussians, evidence: Evidence, length: Array, iterations: int, preselect: bool
) -> Array:
    """[T, S] log-likelihoods of the imputed speech (thesis 3.18).

    With `preselect`, each state refines only the Gaussian that is best at the solver's starting point.
    """
    components, states = gaussians.constants.shape
    preselect = preselect and components > 1 and iterations > 0 and gaussians.precision.cepstral.size > 0
    costs = all_costs(gaussians, evidence, length, 0 if preselect else iterations)
    scores = gaussians.constants - 0.5 * costs.reshape(-1, components, states)
    if not preselect:
        return sum_components(scores)
    chosen = scores.argmax(axis=1) * states + jnp.arange(states)
    return gaussians.constants.ravel()[chosen] - 0.5 * chosen_costs(gaussians, evidence, chosen, length, iterations)
