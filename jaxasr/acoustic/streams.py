"""Weights for adding the state scores of several feature streams (HIWIRE 2.3).

Every rule gives weights [K] that sum to 1, from the streams' scores [N, K, S] of frames with known pdfs [N].
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from jaxasr.acoustic.optimisation import minimise

_STEPS = 200


def _inverse_shares(values: np.ndarray) -> np.ndarray:
    inverses = 1.0 / (values + 1e-9)
    return (inverses / inverses.sum()).astype(np.float32)


def _log_priors(pdfs: np.ndarray, pdf_count: int) -> np.ndarray:
    return np.log(np.bincount(pdfs, minlength=pdf_count) + 1.0).astype(np.float32)


def by_error(scores: np.ndarray, pdfs: np.ndarray) -> np.ndarray:
    """Inversely proportional to each stream's own rate of misclassified frames (HIWIRE 3)."""
    guesses = (scores + _log_priors(pdfs, scores.shape[2])).argmax(axis=2)
    return _inverse_shares(np.mean(guesses != pdfs[:, None], axis=0))


def by_estimation_variance(first: np.ndarray, second: np.ndarray, pdfs: np.ndarray) -> np.ndarray:
    """Inversely proportional to the variance of the error in each stream's densities (HIWIRE 2).

    `first` and `second` come from models trained on two halves of the data, whose disagreement measures it.
    """
    return _inverse_shares((first - second)[np.arange(len(pdfs)), :, pdfs].var(axis=0))


def by_training(scores: np.ndarray, pdfs: np.ndarray) -> np.ndarray:
    """Those that give the true pdfs the highest posteriors."""
    priors = _log_priors(pdfs, scores.shape[2])

    def loss(log_weights: Array, batch: tuple[Array, Array], _: Array) -> Array:
        logits = jnp.sum(jnp.exp(log_weights)[:, None] * batch[0], axis=1) + priors
        return optax.softmax_cross_entropy_with_integer_labels(logits, batch[1]).mean()

    return np.asarray(
        jax.nn.softmax(minimise(loss, jnp.full(scores.shape[1], -1.0), (scores, pdfs), _STEPS, 0.1))
    )
