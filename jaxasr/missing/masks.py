"""Masks, and what they say about the clean speech (thesis 2.2)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxasr.enhance.noise_tracking import moving_average
from jaxasr.features.transforms import streams

UNBOUNDED = 1e4
_SMOOTHED_RANGE = 3.0  # nats; so that one extreme cell does not decide for its neighbours

_FADING_REACH = 2

RELIABLE, AT_MOST, AT_LEAST = 0, -1, 1
"""The ternary mask's values: the clean value equals, is at most, or is at least the observed one."""


class Evidence(NamedTuple):
    """What is known of the clean log-mel streams."""

    lower: Array  # [T, 3, D]
    upper: Array  # [T, 3, D]
    confidence: Array | None = None  # [T, 3, D] a fuzzy mask's pull towards `upper`
    gain: Array | None = None  # [T, 3, D] the share of a clean derivative that shows in the observed one


def fuzzy_mask(margin: Array, slope: Array | float) -> Array:
    """The probability that a cell is reliable, from its SNR's margin over the threshold (thesis 2.3)."""
    return jax.nn.sigmoid(slope * margin)


def smooth_margins(margin: Array, length: Array, strength: Array | float) -> Array:
    """Blends each cell's margin over the threshold [T, D] with its neighbours', to remove speckle."""
    limited = moving_average(jnp.clip(margin, -_SMOOTHED_RANGE, _SMOOTHED_RANGE), length, 1)
    edged = jnp.pad(limited, ((0, 0), (1, 1)), mode="edge")
    around = 0.5 * limited + 0.25 * (edged[:, :-2] + edged[:, 2:])
    return (1 - strength) * margin + strength * around


def _ternary(difference: Array, tolerance: Array | float) -> Array:
    return jnp.where(jnp.abs(difference) > tolerance, jnp.sign(difference), RELIABLE).astype(jnp.int32)


def derived_dynamic_mask(reliable: Array, length: Array, derivatives: tuple[str, int]) -> Array:
    """[T, 2, D] ternary masks from the derivatives of the static mask [T, D] (thesis 2.5).

    Noise only raises unreliable cells, so where the mask rises the clean derivative is the larger one.
    """
    return _ternary(streams(reliable.astype(jnp.float32), length, derivatives)[:, 1:], 1e-5)


def oracle_dynamic_mask(noisy: Array, clean: Array, tolerance: Array | float) -> Array:
    """[T, 2, D] ternary masks from the noisy and the clean derivatives [T, 2, D] (thesis 2.4)."""
    return _ternary(clean - noisy, tolerance)


def bounds(observed: Array, reliable: Array, dynamic_mask: Array) -> Evidence:
    """The evidence in observed streams [T, 3, D] under a binary static mask [T, D] and ternary ones."""
    mask = jnp.concatenate([jnp.where(reliable, RELIABLE, AT_MOST)[:, None], dynamic_mask], axis=1)
    lower, upper = (
        jnp.where(mask == AT_MOST, -UNBOUNDED, observed),
        jnp.where(mask == AT_LEAST, UNBOUNDED, observed),
    )
    return Evidence(lower, upper)


def with_fuzzy_static(evidence: Evidence, mask: Array) -> Evidence:
    """Replaces the binary static mask with a fuzzy one [T, D]: only the upper bound stays (thesis 3.6)."""
    confidence = jnp.zeros_like(evidence.upper).at[:, 0].set(mask)
    return evidence._replace(lower=evidence.lower.at[:, 0].set(-UNBOUNDED), confidence=confidence)


def with_fading(evidence: Evidence, mask: Array, length: Array, strength: Array | float) -> Evidence:
    """Lets the derivatives lose the share `strength` where the static mask [T, D] around them is zero."""
    gain = 1.0 - strength * moving_average(1.0 - mask, length, _FADING_REACH)
    return evidence._replace(gain=jnp.broadcast_to(gain[:, None], evidence.upper.shape))


def hardened(evidence: Evidence) -> Evidence:
    """Turns a fuzzy mask back into a binary one."""
    if evidence.confidence is None:
        return evidence
    return Evidence(jnp.where(evidence.confidence >= 0.5, evidence.upper, evidence.lower), evidence.upper)


def without_channel(evidence: Evidence, channel: Array) -> Evidence:
    """Takes a channel [D] off the static bounds."""
    shift = jnp.zeros(evidence.upper.shape[1:]).at[0].set(channel)
    return evidence._replace(lower=evidence.lower - shift, upper=evidence.upper - shift)
