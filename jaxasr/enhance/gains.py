"""Rules for the gain [T, bins] that takes noise out of an amplitude spectrum.

They work on the a posteriori SNR γ: the noisy power over the noise's. Equation numbers are those of the
cepstrum subtraction paper (CSM) and of the HIWIRE paper.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxasr.numerics import NATS_PER_DB

Scalar = Array | float

_ABSENCE_MEMORY = 0.95
_ABSENCE_SNR = 0.8  # a bin under this γ counts as evidence that speech is absent there
_ABSENCE_RANGE = (0.05, 0.7)


def exponential_integral(x: Array) -> Array:
    """E1 to 1e-4, by Abramowitz and Stegun's 5.1.53 and 5.1.54. JAX's own loops until it converges."""
    x = jnp.maximum(x, 1e-12)
    series = jnp.polyval(
        jnp.array([0.00107857, -0.00976004, 0.05519968, -0.24991055, 0.99999193, -0.57721566]),
        jnp.minimum(x, 1.0),
    )
    far = jnp.minimum(x, 50.0)
    tail = (far * (far + 2.334733) + 0.250621) / (far * (far * (far + 3.330657) + 1.681534))
    return jnp.where(x < 1.0, series - jnp.log(x), tail * jnp.exp(-far))


def lsa_gain(prior_snr: Array, posterior_snr: Array) -> Array:
    """The minimum mean-square error estimator of the log amplitude (CSM 2, HIWIRE 10)."""
    wiener = prior_snr / (1.0 + prior_snr)
    return wiener * jnp.exp(0.5 * exponential_integral(wiener * posterior_snr))


def presence_probability(prior_snr: Array, posterior_snr: Array, absence: Array) -> Array:
    """The probability that a bin holds speech, given the prior probability `absence` that it does not."""
    odds_against = absence / (1.0 - absence) * (1.0 + prior_snr)
    return 1.0 / (1.0 + odds_against * jnp.exp(-posterior_snr * prior_snr / (1.0 + prior_snr)))


def soft_decision_lsa(posterior_snr: Array, memory: Scalar, least_snr: Array) -> Array:
    """The LSA gain times the probability of speech (CSM 1).

    Args:
      posterior_snr: [T, bins].
      memory: the last frame's weight in the decision-directed a priori SNR.
      least_snr: [T] the limit under which the a priori SNR does not fall.
    """

    def step(state: tuple[Array, Array], frame: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        (last_snr, absence), (observed, least) = state, frame
        absence = _ABSENCE_MEMORY * absence + (1 - _ABSENCE_MEMORY) * (observed < _ABSENCE_SNR)
        limited = jnp.clip(absence, *_ABSENCE_RANGE)
        unconditional = memory * last_snr + (1 - memory) * jnp.maximum(observed - 1.0, 0.0)
        prior_snr = jnp.maximum(unconditional, least) / (1.0 - limited)
        gain = jnp.minimum(lsa_gain(prior_snr, observed), 1.0)
        return (gain**2 * observed, absence), gain * presence_probability(prior_snr, observed, limited)

    start = jnp.maximum(posterior_snr[0] - 1.0, 0.0), jnp.full(posterior_snr.shape[1], 0.5)
    return jax.lax.scan(step, start, (posterior_snr, least_snr))[1]


class Aggression(NamedTuple):
    """How hard the HIWIRE rules press, for each frame [T, 1] or for all."""

    overestimation: Scalar  # α
    floor: Scalar  # β, a power ratio


def by_frame_snr(snr_db: Array, in_noise: Scalar, in_speech: Scalar, knee_db: Scalar) -> Array:
    """[T, 1]: `in_noise` where the frame's SNR [T] is 0 dB or less, `in_speech` from the knee on."""
    return in_noise + (in_speech - in_noise) * jnp.clip(snr_db / jnp.maximum(knee_db, 1e-3), 0, 1)[:, None]


def frame_snr_db(power: Array, noise: Array) -> Array:
    """[T] (HIWIRE 9)."""
    return jnp.log((power.sum(axis=1) + 1e-12) / noise.sum(axis=1)) / NATS_PER_DB


def wiener_gain(posterior_snr: Array, aggression: Aggression) -> Array:
    """The square root of HIWIRE 8 over the noisy power. With α = 1 it is the plain Wiener filter."""
    subtracted = 1.0 - aggression.overestimation / jnp.maximum(posterior_snr, 1e-9)
    return jnp.maximum(subtracted, jnp.sqrt(aggression.floor))


def ephraim_malah_gain(posterior_snr: Array, aggression: Aggression, memory: Scalar, modified: bool) -> Array:
    """HIWIRE 10-12 with a floor under the a priori SNR; or, `modified`, 13-14, which also floor γ."""
    observed = posterior_snr / aggression.overestimation
    excess = jnp.maximum(observed - 1.0, aggression.floor if modified else 0.0)
    floors, memories = (jnp.broadcast_to(x, (len(observed), 1)) for x in (aggression.floor, memory))

    def step(last_snr: Array, frame: tuple[Array, ...]) -> tuple[Array, Array]:
        observed, excess, floor, memory = frame
        prior_snr = jnp.maximum(memory * last_snr + (1 - memory) * excess, floor)
        gain = jnp.minimum(lsa_gain(prior_snr, excess + 1.0 if modified else observed), 1.0)
        return gain**2 * observed, gain

    return jax.lax.scan(step, excess[0], (observed, excess, floors, memories))[1]
