"""Estimates of the noise's power in every bin of every frame."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxasr.enhance.noise_tracking import moving_average, moving_minimum
from jaxasr.numerics import frame_mask, weighted_mean

_SMOOTHING_REACH = 5
_MINIMUM_REACH = 75
_MINIMUM_BIAS = 2.0  # the mean over the minimum, measured on white noise with the reaches above
_NOISE_MEMORY = 0.97
_FLOOR = 1e-9


def minimum_statistics(power: Array, length: Array) -> Array:
    """[T, bins]: the minimum of the smoothed power over 1.5 s, corrected for its bias.

    The window is centred on the frame, so the estimate is as good at the start as anywhere.
    """
    edged = jnp.pad(moving_average(power, length, _SMOOTHING_REACH), ((0, 0), (1, 1)), mode="edge")
    smoothed = (edged[:, :-2] + edged[:, 1:-1] + edged[:, 2:]) / 3
    # Near the ends the average has fewer frames, and its dips would win every minimum.
    time = jnp.clip(jnp.arange(len(power)), _SMOOTHING_REACH, length - 1 - _SMOOTHING_REACH)
    return _MINIMUM_BIAS * moving_minimum(smoothed[jnp.maximum(time, 0)], length, _MINIMUM_REACH) + _FLOOR


def gated_recursion(power: Array, is_speech: Array, length: Array) -> Array:
    """[T, bins]: a first-order recursion that stands still where `is_speech` [T].

    It starts from the mean of all pauses, so the recording need not open with one.
    """
    pauses = frame_mask(len(power), length) & ~is_speech

    def step(noise: Array, frame: tuple[Array, Array]) -> tuple[Array, Array]:
        noise += frame[1] * (1 - _NOISE_MEMORY) * (frame[0] - noise)
        return noise, noise

    return jax.lax.scan(step, weighted_mean(power, pauses), (power, pauses))[1] + _FLOOR
