"""Local SNRs from the harmonic decomposition alone (thesis 5.2 and appendix A)."""

import jax.numpy as jnp
from jax import Array

from jaxasr.enhance.noise_tracking import moving_minimum

_MINIMUM_REACH = 10


def long_term_minimum(aperiodic: Array, length: Array) -> Array:
    """[T, D]: the thesis's estimate of the noise in the aperiodic part (A.7)."""
    return moving_minimum(aperiodic, length, _MINIMUM_REACH)


def harmonic_snr(harmonics: Array, noise: Array) -> Array:
    """[T, D]: log((2 γ - 1) v / r) (thesis 5.7-5.9), for `harmonics` [T, 2, D] and the noise in v."""
    periodic, aperiodic = harmonics[:, 0], harmonics[:, 1]
    gain = 1.0 - 2.0 * jnp.exp(jnp.minimum(noise - periodic, 0.0))
    return periodic + jnp.log(jnp.maximum(gain, 1e-4)) - aperiodic
