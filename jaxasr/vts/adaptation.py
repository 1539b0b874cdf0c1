"""Adapts clean Gaussians to an utterance's noise and channel, and re-estimates both by EM."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxasr.acoustic.gaussians import Gmm, Moments, collect_moments, component_scores
from jaxasr.acoustic.speech_model import SpeechModel, channel_precision, is_speech_pdf, state_log_priors
from jaxasr.features.level import quietest_frames
from jaxasr.features.transforms import STREAMS, dct_matrix
from jaxasr.numerics import dot, einsum, frame_mask, weighted_mean, weighted_moments
from jaxasr.vts.mismatch import mismatch

_NOISE_DAMPING = 0.5  # added to the noise mean's curvature, which vanishes when speech hides the noise
_LARGEST_STEP = 2.0  # per band and iteration; the linearisation does not hold further out
_VARIANCE_FLOOR = 1e-4


class Environment(NamedTuple):
    """What stands between the clean model and one utterance."""

    noise_mean: Array  # [bands]
    noise_variances: Array  # [3, cepstra]
    channel: Array  # [bands]


class Adapted(NamedTuple):
    gmm: Gmm  # over the noisy cepstra and their derivatives
    jacobian: Array  # [M, S, cepstra, cepstra] of the noisy cepstra by the clean ones


def initial_environment(log_mel: Array, features: Array, length: Array) -> Environment:
    """No channel, and the noise of the quietest frames, wherever in the utterance they are."""
    quiet = quietest_frames(log_mel, length)
    _, variances = weighted_moments(features, quiet)
    variances = variances.reshape(STREAMS, -1) + _VARIANCE_FLOOR
    return Environment(weighted_mean(log_mel, quiet), variances, jnp.zeros(log_mel.shape[1]))


def cepstral_jacobian(gains: Array, order: int) -> Array:
    """[..., order, order]: C diag(gains) Cᵀ, for gains [..., bands]."""
    dct = dct_matrix(order, gains.shape[-1])
    outer = np.einsum("id,jd->dij", dct, dct).reshape(gains.shape[-1], -1)
    return dot(gains, outer).reshape(*gains.shape[:-1], order, order)


def adapt(model: SpeechModel, environment: Environment, phase: Array | float) -> Adapted:
    """First-order vector Taylor series around each Gaussian's mean.

    With J the Jacobian by the speech, a derivative stream's mean becomes J μ, and every stream's variance
    the diagonal of J Σx Jᵀ + (I - J) Σn (I - J)ᵀ.
    """
    order, bands = model.cepstral_variances.shape[-1], model.means.shape[-1]
    static, gains = mismatch(model.means[:, :, 0] + environment.channel, environment.noise_mean, phase)
    means = jnp.concatenate([static[:, :, None], gains[:, :, None] * model.means[:, :, 1:]], axis=2)
    means = dot(means, dct_matrix(order, bands).T)

    jacobian = cepstral_jacobian(gains, order)
    from_speech = einsum("msij,mszj->mszi", jacobian**2, model.cepstral_variances)
    from_noise = einsum("msij,zj->mszi", (jnp.eye(order) - jacobian) ** 2, environment.noise_variances)
    shape = (*model.log_weights.shape, -1)
    variances = (from_speech + from_noise).reshape(shape) + _VARIANCE_FLOOR
    return Adapted(Gmm(model.log_weights, means.reshape(shape), variances), jacobian)


def reestimate(
    environment: Environment, adapted: Adapted, moments: Moments, channel_deviation: Array | float
) -> Environment:
    """The maximisation step: Gauss-Newton for the noise mean and the channel, then the noise variances.

    Args:
      environment: the current estimate.
      adapted: the model under `environment`.
      moments: of the noisy features, for each Gaussian of `adapted`.
      channel_deviation: the prior standard deviation of the channel's cepstra other than c0.
    """
    order, bands = adapted.jacobian.shape[-1], len(environment.channel)
    dct = dct_matrix(order, bands)
    counts = moments.counts.reshape(-1, 1, 1)
    sums, squares, means, variances = (
        x.reshape(-1, STREAMS, order) for x in (moments.sums, moments.squares, *adapted.gmm[1:])
    )
    by_noise = jnp.eye(order) - adapted.jacobian.reshape(-1, order, order)
    # The background of the training recordings did not pass through this channel, so it has no say.
    by_channel = adapted.jacobian * is_speech_pdf(adapted.jacobian.shape[1])[:, None, None]
    design = jnp.concatenate([by_noise, by_channel.reshape(by_noise.shape)], axis=-1).reshape(-1, 2 * order)

    prior = channel_precision(order, channel_deviation)
    curvature = dot(design.T * (counts / variances)[:, 0].ravel(), design)
    curvature += jnp.diag(jnp.concatenate([jnp.full(order, _NOISE_DAMPING), prior]))
    slope = dot(((sums - counts * means) / variances)[:, 0].ravel(), design)
    slope = slope.at[order:].add(-prior * dot(dct, environment.channel))
    steps = dot(jnp.linalg.solve(curvature, slope).reshape(2, order), dct)
    steps /= jnp.maximum(1.0, jnp.abs(steps).max(axis=1, keepdims=True) / _LARGEST_STEP)

    # The ratio of the gradient's two parts is 1 at the optimum, and keeps the variances positive.
    scatter = jnp.maximum(squares - 2 * means * sums + counts * means**2, 0.0)
    observed = einsum("gij,gzi->zj", by_noise**2, scatter / variances**2)
    expected = einsum("gij,gzi->zj", by_noise**2, counts / variances)
    ratio = jnp.clip((observed + 1e-3) / (expected + 1e-3), 0.2, 5.0)
    return Environment(
        environment.noise_mean + steps[0], environment.noise_variances * ratio, environment.channel + steps[1]
    )


def estimate_environment(
    model: SpeechModel,
    environment: Environment,
    features: Array,
    length: Array,
    phase: Array | float,
    channel_deviation: Array | float,
    iterations: int,
) -> Environment:
    """EM with all of the model's Gaussians as one mixture, so that no search is needed."""
    valid = frame_mask(len(features), length)

    def iterate(_: Array, environment: Environment) -> Environment:
        adapted = adapt(model, environment, phase)
        scores = component_scores(adapted.gmm, features) + state_log_priors(model)
        posteriors = jax.nn.softmax(scores, axis=(1, 2)) * valid[:, None, None]
        return reestimate(environment, adapted, collect_moments(posteriors, features), channel_deviation)

    return jax.lax.fori_loop(0, iterations, iterate, environment)
