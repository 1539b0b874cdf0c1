"""Linear transforms of log-mel spectra: cepstra, ProSpect features and time derivatives."""

import functools

import chex
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxasr.features.frontend import FrontEnd
from jaxasr.numerics import dot, extend_edges, frame_mask, weighted_mean

STREAMS = 3
"""Static, velocity and acceleration."""

REACH = 4
"""The derivatives see this many frames on either side."""


@functools.cache
def dct_matrix(order: int, bands: int) -> np.ndarray:
    """[order, bands]: the first rows of the orthonormal DCT-II, so its transpose is its pseudo-inverse."""
    rows = np.cos(np.pi * np.arange(order)[:, None] * (np.arange(bands) + 0.5) / bands)
    return (rows / np.linalg.norm(rows, axis=1, keepdims=True)).astype(np.float32)


@functools.cache
def prospect_matrix(order: int, bands: int) -> np.ndarray:
    """[order + bands, bands]: a few cepstra, then the spectrum that they leave unexplained (thesis 3.12)."""
    dct = dct_matrix(order, bands)
    return np.concatenate([dct, np.eye(bands, dtype=np.float32) - dct.T @ dct])


def cepstra(front_end: FrontEnd, log_mel: Array) -> Array:
    """[..., cepstra] from [..., bands], c0 included."""
    return dot(log_mel, dct_matrix(front_end.cepstra, front_end.bands).T)


def prospect(front_end: FrontEnd, log_mel: Array) -> Array:
    """[..., prospect_order + bands] from [..., bands]."""
    return dot(log_mel, prospect_matrix(front_end.prospect_order, front_end.bands).T)


def derivative_filters(derivatives: tuple[str, int]) -> np.ndarray:
    """[2, 9] for `FrontEnd.derivatives`.

    Ours are the slope of a line and the curvature of a parabola, fitted to the frames around each frame.
    """
    (differences, velocity_reach), offsets = derivatives, np.arange(-REACH, REACH + 1.0)
    if differences == "sphinx":
        velocity = np.sign(offsets) * (np.abs(offsets) == 2)
        return np.stack([velocity, np.convolve(velocity, (-1, 0, 1), "same")])
    ramp, bowl = np.where(np.abs(offsets) <= velocity_reach, offsets, 0.0), offsets**2 - np.mean(offsets**2)
    slope = ramp / np.sum(ramp**2)
    return np.stack(
        [slope, np.convolve(slope, slope, "same") if differences == "htk" else 2 * bowl / np.sum(bowl**2)]
    )


def streams(static: Array, length: Array, derivatives: tuple[str, int]) -> Array:
    """[T, 3, D]: the features [T, D] with their velocity and acceleration."""
    return _filtered(static, length, derivative_filters(derivatives))


def _filtered(static: Array, length: Array, filters: np.ndarray) -> Array:
    chex.assert_rank(static, 2)
    extended = extend_edges(static, length, REACH)
    derivatives = [
        sum(float(tap) * extended[i : i + len(static)] for i, tap in enumerate(taps) if tap)
        for taps in filters
    ]
    return jnp.stack([static, *derivatives], axis=1)


def with_deltas(front_end: FrontEnd, static: Array, length: Array) -> Array:
    """[T, 3 D]: the three streams of `static` [T, D], side by side."""
    return streams(static, length, front_end.derivatives).reshape(len(static), -1)


def derivative_variances(front_end: FrontEnd, variances: Array, length: Array) -> Array:
    """[T, 3 D]: the variances of `with_deltas` of frames with independent errors of `variances` [T, D]."""
    filters = derivative_filters(front_end.derivatives) ** 2
    return _filtered(variances, length, filters).reshape(len(variances), -1)


def subtract_mean(features: Array, length: Array) -> Array:
    """Removes the utterance's mean from features [T, D]."""
    return features - weighted_mean(features, frame_mask(len(features), length))


def mfcc(front_end: FrontEnd, log_mel: Array, length: Array) -> Array:
    """[T, 3 cepstra]: mean-subtracted cepstra with their derivatives."""
    return with_deltas(front_end, subtract_mean(cepstra(front_end, log_mel), length), length)
