"""Voice activity by a support vector machine on contextual subband SNRs (HIWIRE 2.5.2)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxasr.enhance.noise_tracking import moving_average, moving_minimum
from jaxasr.features.frontend import FrontEnd, log_mel
from jaxasr.features.level import quietest_frames
from jaxasr.numerics import dot, weighted_mean

_SUBBANDS = 4
_CONTEXT = 8
_STEPS = 1500


class Svm(NamedTuple):
    vectors: Array  # [N, F]
    weights: Array  # [N] signed; zero for a vector that is no support
    width: Array  # of the Gaussian kernel, exp(-|a - b|² / width)


def subband_snrs(front_end: FrontEnd, samples: Array, length: Array) -> Array:
    """[T, 8]: each subband's SNR in nats, at the frame and at its highest over the context."""
    spectra = log_mel(front_end, samples)
    grouping = np.eye(_SUBBANDS, dtype=np.float32)[np.arange(front_end.bands) * _SUBBANDS // front_end.bands]
    power = moving_average(dot(jnp.exp(spectra), grouping), length, 2)
    snr = jnp.log(power / (weighted_mean(power, quietest_frames(spectra, length)) + 1e-9) + 1e-3)
    return jnp.concatenate([snr, -moving_minimum(-snr, length, _CONTEXT)], axis=1)


def _kernel(first: Array, second: Array, width: Array) -> Array:
    distances = jnp.sum(first**2, axis=1)[:, None] + jnp.sum(second**2, axis=1) - 2 * dot(first, second.T)
    # The added constant stands in for the bias, and frees the dual problem of its equality constraint.
    return jnp.exp(-distances / width) + 1.0


@jax.jit
def train_svm(vectors: Array, is_speech: Array, cost: float = 1.0) -> Svm:
    """Solves the dual problem by accelerated projected gradient. Memory grows as the square of N."""
    width, signs = vectors.shape[1] * vectors.var(), 2.0 * is_speech - 1.0
    kernel = _kernel(vectors, vectors, width)
    rate = 1.0 / kernel.sum(axis=1).max()

    def step(index: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        last, ahead = state
        new = jnp.clip(ahead + rate * (1.0 - signs * dot(kernel, signs * ahead)), 0.0, cost)
        return new, new + index / (index + 3) * (new - last)

    start = jnp.zeros(len(vectors))
    return Svm(vectors, signs * jax.lax.fori_loop(0, _STEPS, step, (start, start))[0], width)


def decision(svm: Svm, vectors: Array) -> Array:
    """[T]: positive for speech (HIWIRE 6)."""
    return dot(_kernel(vectors, svm.vectors, svm.width), svm.weights)
