"""Noise estimates that need no model of speech and no leading silence."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxasr.features.level import quietest_frames
from jaxasr.numerics import extend_edges, weighted_moments


def moving_average(values: Array, length: Array, reach: int) -> Array:
    """The mean of values [T, ...] over `reach` frames on either side."""
    extended = extend_edges(values, length, reach)
    return sum(extended[i : i + len(values)] for i in range(2 * reach + 1)) / (2 * reach + 1)


def moving_minimum(values: Array, length: Array, reach: int) -> Array:
    """The minimum of values [T, ...] over `reach` frames on either side, in logarithmically many steps."""
    minima, span, width = extend_edges(values, length, reach), 1, 2 * reach + 1
    while span < width:
        step = min(span, width - span)
        # Without the barrier XLA fuses the steps, and so visits every frame of every window after all.
        minima = jax.lax.optimization_barrier(jnp.minimum(minima[:-step], minima[step:]))
        span += step
    return minima


def track_noise(log_mel: Array, length: Array, reach: int = 50) -> tuple[Array, Array]:
    """Follows the noise through log-mel spectra [T, D] by their local minima.

    Minima lie below the mean by an amount that depends on the noise, so the track is lifted until it runs
    through the utterance's quietest frames.

    Returns:
      The noise's log-mel spectra [T, D], and the standard deviation [D] of the quiet frames around them.
    """
    minima = moving_minimum(moving_average(log_mel, length, 3), length, reach)
    quiet = quietest_frames(log_mel, length)
    overall, _ = weighted_moments(log_mel, quiet)
    lift, variance = weighted_moments(log_mel - minima, quiet)
    # Long runs of speech raise the minima too; halfway to the overall level is safer than either.
    return 0.5 * (minima + lift + overall), jnp.sqrt(variance)
