"""Masks, and the bounds on clean speech that they stand for (thesis 2.2)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxasr.features.transforms import streams

UNBOUNDED = 1e4

RELIABLE, AT_MOST, AT_LEAST = 0, -1, 1
"""The ternary mask's values: the clean value equals, is at most, or is at least the observed one."""


class Evidence(NamedTuple):
    """What is known of the clean log-mel streams."""

    lower: Array  # [T, 3, D]
    upper: Array  # [T, 3, D]


def derived_dynamic_mask(reliable: Array, length: Array, reach: int, dead_zone: Array | float = 0.0) -> Array:
    """[T, 2, D] ternary masks from the derivatives of the static mask [T, D] (thesis 2.5).

    Noise only raises unreliable cells, so where the mask rises the clean derivative is the larger one.
    """
    change = streams(reliable.astype(jnp.float32), length, reach)[:, 1:]
    return jnp.where(jnp.abs(change) > dead_zone + 1e-5, jnp.sign(change), RELIABLE).astype(jnp.int32)


def oracle_dynamic_mask(noisy: Array, clean: Array, tolerance: Array | float) -> Array:
    """[T, 2, D] ternary masks from the noisy and the clean derivatives [T, 2, D] (thesis 2.4)."""
    error = clean - noisy
    return jnp.where(jnp.abs(error) > tolerance, jnp.sign(error), RELIABLE).astype(jnp.int32)


def bounds(observed: Array, reliable: Array, dynamic_mask: Array) -> Evidence:
    """The evidence in observed streams [T, 3, D] under a binary static mask [T, D] and ternary ones."""
    mask = jnp.concatenate([jnp.where(reliable, RELIABLE, AT_MOST)[:, None], dynamic_mask], axis=1)
    return Evidence(jnp.where(mask == AT_MOST, -UNBOUNDED, observed), jnp.where(mask == AT_LEAST, UNBOUNDED, observed))
