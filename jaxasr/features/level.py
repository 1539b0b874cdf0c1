"""A first, model-free guess at how loud the speech and the noise of an utterance are."""

import jax.numpy as jnp
from jax import Array

from jaxasr.numerics import extend_edges, frame_mask, weighted_mean


def quietest_frames(log_mel: Array, length: Array, share: float | Array = 0.2) -> Array:
    """[T] booleans that mark the given share of frames with the least energy, wherever they lie."""
    valid = frame_mask(len(log_mel), length)
    # Smoothing picks pauses, not the dips of a fluctuating noise, which would bias the estimate low.
    around = extend_edges(log_mel.mean(axis=1), length, 2)
    loudness = jnp.where(valid, sum(around[i : i + len(log_mel)] for i in range(5)), jnp.inf)
    return valid & (loudness <= jnp.sort(loudness)[(share * length).astype(jnp.int32)])


def speech_level(log_mel: Array, length: Array) -> Array:
    """The log energy per band of the loud frames, once the noise floor is taken off."""
    floor = weighted_mean(log_mel, quietest_frames(log_mel, length))
    excess = jnp.maximum(jnp.exp(log_mel) - 2.0 * jnp.exp(floor), 1e-4 * jnp.exp(log_mel))
    amplitude = jnp.where(frame_mask(len(log_mel), length), jnp.sqrt(excess).mean(axis=1), 0.0)
    return 2.0 * jnp.log((jnp.sum(amplitude**3) + 1e-24) / (jnp.sum(amplitude**2) + 1e-18))


def normalise_level(log_mel: Array, length: Array) -> Array:
    """Shifts log-mel spectra [T, D] so that loud speech lies near zero."""
    return log_mel - speech_level(log_mel, length)
