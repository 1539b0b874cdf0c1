"""Histogram equalisation, and its two-class parametric form (HIWIRE 2.4)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from jaxasr.numerics import frame_mask, weighted_moments

_EM_ITERATIONS = 8
_LEAST_VARIANCE = 1e-3
_CLASS_DISTANCE = 0.5


class TwoClasses(NamedTuple):
    """A Gaussian for pauses and one for speech."""

    means: Array  # [2, D]
    variances: Array  # [2, D]


def equalise_histograms(features: Array, length: Array) -> Array:
    """Maps each of the features [T, D] through its ranks to a standard normal distribution."""
    padded = jnp.where(frame_mask(len(features), length)[:, None], features, jnp.inf)
    ranks = jnp.argsort(jnp.argsort(padded, axis=0), axis=0)
    return ndtri(jnp.minimum(ranks + 0.5, jnp.maximum(length - 0.5, 0.5)) / jnp.maximum(length, 1))


def _fit(features: Array, posteriors: Array) -> TwoClasses:
    means, variances = jax.vmap(weighted_moments, (None, 1))(features, posteriors)
    return TwoClasses(means, variances + _LEAST_VARIANCE)


def classify(features: Array, length: Array) -> tuple[TwoClasses, Array]:
    """The utterance's own two classes and their posteriors [T, 2], by EM on the first feature, c0."""
    energy, valid = features[:, :1], frame_mask(len(features), length)[:, None]

    def iterate(_: Array, posteriors: Array) -> Array:
        means, variances = (x[:, 0] for x in _fit(energy, posteriors))
        # Beyond either mean the wider Gaussian would win again, and call the quietest frames speech.
        inside = jnp.clip(energy, means[0], means[1])
        scores = -0.5 * ((inside - means) ** 2 / variances + jnp.log(variances))
        return valid * jax.nn.softmax(scores + jnp.log(posteriors.sum(axis=0) + 1e-3))

    loud = energy > weighted_moments(energy, valid[:, 0])[0]
    start = (valid & jnp.concatenate([~loud, loud], axis=1)).astype(jnp.float32)
    posteriors = jax.lax.fori_loop(0, _EM_ITERATIONS, iterate, start)
    return _fit(features, posteriors), posteriors


def equalise_classes(features: Array, length: Array, clean: TwoClasses) -> Array:
    """Moves each class of features [T, D] onto the clean one (HIWIRE 4), blended by the posteriors.

    The clean classes are first drawn towards each other. Noise makes weak speech look like a pause, and at
    the full distance such frames would land among silence, where their words are lost.
    """
    centre = clean.means.mean(axis=0)
    means = centre + _CLASS_DISTANCE * (clean.means - centre)
    own, posteriors = classify(features, length)
    mapped = means + (features[:, None] - own.means) * jnp.sqrt(clean.variances / own.variances)
    return jnp.sum(posteriors[..., None] * mapped, axis=1)
