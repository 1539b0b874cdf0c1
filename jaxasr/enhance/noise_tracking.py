"""Noise estimates that need no model of speech and no leading silence."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxasr.features.level import quietest_frames
from jaxasr.numerics import extend_edges, weighted_mean, weighted_moments

_MINIMUM_REACH = 50


def moving_average(values: Array, length: Array, reach: int) -> Array:
    """The mean of values [T, ...] over `reach` frames on either side."""
    # Without the barrier XLA would gather the frames again for each term.
    extended = jax.lax.optimization_barrier(extend_edges(values, length, reach))
    return jnp.divide(sum(extended[i : i + len(values)] for i in range(2 * reach + 1)), 2 * reach + 1)


def moving_minimum(values: Array, length: Array, reach: int) -> Array:
    """The minimum of values [T, ...] over `reach` frames on either side, in logarithmically many steps."""
    minima, span, width = extend_edges(values, length, reach), 1, 2 * reach + 1
    while span < width:
        step = min(span, width - span)
        # Without the barrier XLA fuses the steps, and so visits every frame of every window after all.
        minima = jax.lax.optimization_barrier(jnp.minimum(minima[:-step], minima[step:]))
        span += step
    return minima


def track_noise(log_mel: Array, length: Array) -> Array:
    """[T, D]: follows the noise through log-mel spectra by their local minima.

    Minima lie below the mean by an amount that depends on the noise, so the track is lifted until it runs
    through the utterance's quietest frames.
    """
    minima = moving_minimum(moving_average(log_mel, length, 3), length, _MINIMUM_REACH)
    quiet = quietest_frames(log_mel, length)
    # Long runs of speech raise the minima too; halfway to the overall level is safer than either.
    return 0.5 * (minima - weighted_mean(minima, quiet)) + weighted_mean(log_mel, quiet)


def noise_fluctuation(log_mel: Array, length: Array) -> Array:
    """[D]: the quiet frames' standard deviation, with the flicker of even a steady noise averaged out."""
    _, variance = weighted_moments(moving_average(log_mel, length, 2), quietest_frames(log_mel, length, 0.25))
    return jnp.sqrt(0.5 * (variance + variance.mean()))
