"""Maximum mutual information over a chain of pdfs, by the forward algorithm and without lattices."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxasr.numerics import dot
from jaxasr.search.product import Chain

_TOLERANCE = 2  # frames by which a path may lead or lag the alignment
_LEAK = 1e-8
_BARRED = -40.0


def log_likelihood(chain: Chain, scores: Array) -> Array:
    """Of all paths through `chain`, for state scores [T, S]."""

    def step(arriving: Array, frame: Array) -> tuple[Array, Array]:
        joint = jnp.log(arriving) + frame
        total = jax.nn.logsumexp(joint)
        return dot(jnp.exp(joint - total), chain.transitions) + _LEAK, total

    return jax.lax.scan(step, chain.initial + _LEAK, scores)[1].sum()


def mmi_loss(chain: Chain, scores: Array, pdfs: Array) -> Array:
    """Per frame, minus the log posterior of the paths that keep near the alignment `pdfs` [T]."""
    marks = jnp.pad(jax.nn.one_hot(pdfs, scores.shape[1]), ((_TOLERANCE, _TOLERANCE), (0, 0)))
    allowed = sum(marks[i : i + len(pdfs)] for i in range(2 * _TOLERANCE + 1)) > 0
    both = jnp.stack([scores, jnp.where(allowed, scores, scores + _BARRED)])
    everything, correct = jax.vmap(log_likelihood, (None, 0))(chain, both)
    return (everything - correct) / len(pdfs)
