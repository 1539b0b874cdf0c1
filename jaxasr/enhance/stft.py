"""Short-time spectra that can be turned back into a waveform."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxasr.features.frontend import FrontEnd, split_frames


def _window(front_end: FrontEnd) -> np.ndarray:
    return np.hamming(front_end.window).astype(np.float32)


def analyse(front_end: FrontEnd, samples: Array) -> Array:
    """[T, bins] complex spectra of the front end's frames, without pre-emphasis."""
    frames = split_frames(samples, front_end.window, front_end.hop)
    return jnp.fft.rfft(frames * _window(front_end), front_end.fft_size)


def _overlap_add(frames: Array, hop: int) -> Array:
    count, window = frames.shape
    spans = -(-window // hop)
    pieces = jnp.pad(frames, ((0, 0), (0, spans * hop - window))).reshape(count, spans, hop)
    shifted = [jnp.pad(pieces[:, span], ((span, spans - 1 - span), (0, 0))) for span in range(spans)]
    return sum(shifted[1:], shifted[0]).ravel()[: (count - 1) * hop + window]


def synthesise(front_end: FrontEnd, spectra: Array, length: Array) -> Array:
    """[N]: the waveform whose first `length` frames are nearest to `spectra`, by weighted overlap-add."""
    windows = _window(front_end) * (jnp.arange(len(spectra)) < length)[:, None]
    frames = jnp.fft.irfft(spectra, front_end.fft_size)[:, : front_end.window]
    weight = _overlap_add(windows**2, front_end.hop)
    return _overlap_add(frames * windows, front_end.hop) / jnp.maximum(weight, 1e-3)
