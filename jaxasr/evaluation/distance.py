"""How far features have moved from those of the clean speech."""

import numpy as np

_ENERGY_WEIGHT = 0.1
_SCALE = 0.1


def mel_cepstral_distance(clean: np.ndarray, other: np.ndarray) -> np.ndarray:
    """[T] between cepstra [T, K] that start with c0, as the cepstrum subtraction paper defines it."""
    squares = (clean - other) ** 2
    return _SCALE * np.sqrt(_ENERGY_WEIGHT * squares[:, 0] + 2 * squares[:, 1:].sum(axis=1))
