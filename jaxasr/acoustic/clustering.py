"""Small unsupervised models of frames held in memory: k-means, a mixture, and an ergodic HMM."""

from collections.abc import Iterable

import numpy as np

from jaxasr.search.product import Chain

_KMEANS_ITERATIONS = 15
_SMALLEST_CLUSTER = 0.1  # of the mean cluster size
_EM_ITERATIONS = 6
_PRIOR_FRAMES = 3.0
_TRANSITION_PRIOR = 1.0  # transitions per state, shared out by the mixture weights

Mixture = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Log weights [K], means [K, D] and variances [K, D]."""


def kmeans(vectors: np.ndarray, size: int, generator: np.random.Generator) -> np.ndarray:
    """[size, D] centres. One that attracts almost nothing moves over to split the widest cluster."""
    centres = vectors[generator.choice(len(vectors), size, replace=len(vectors) < size)]
    for iteration in range(_KMEANS_ITERATIONS):
        distances = np.sum(centres**2, axis=1) - 2 * vectors @ centres.T
        nearest = distances.argmin(axis=1)
        members = np.eye(size, dtype=vectors.dtype)[nearest]
        counts = members.sum(axis=0)
        centres = np.where(counts[:, None] > 0, members.T @ vectors / np.maximum(counts, 1)[:, None], centres)
        if iteration < _KMEANS_ITERATIONS - 4:
            scatter = np.bincount(nearest, np.sum((vectors - centres[nearest]) ** 2, axis=1), size)
            outliers = np.flatnonzero(counts < _SMALLEST_CLUSTER * len(vectors) / size)
            for outlier, widest in zip(
                outliers, np.argsort(-scatter)[: np.count_nonzero(scatter)], strict=False
            ):
                centres[outlier] = generator.choice(vectors[nearest == widest])
    return centres


def _posteriors(mixture: Mixture, vectors: np.ndarray) -> np.ndarray:
    log_weights, means, variances = mixture
    scores = vectors @ (means / variances).T - 0.5 * vectors**2 @ (1 / variances).T
    scores += log_weights - 0.5 * np.sum(means**2 / variances + np.log(variances), axis=1)
    weights = np.exp(np.maximum(scores - scores.max(axis=1, keepdims=True), -50.0))
    return weights / weights.sum(axis=1, keepdims=True)


def fit_mixture(vectors: np.ndarray, size: int) -> Mixture:
    """Diagonal Gaussians by k-means and EM. Those with little data lean on the pooled variance."""
    means = kmeans(vectors, size, np.random.default_rng(0))
    pooled = vectors.var(axis=0) + 1e-2
    mixture = np.full(size, -np.log(size), np.float32), means, np.full_like(means, pooled.mean() / size)
    for _ in range(_EM_ITERATIONS):
        posteriors = _posteriors(mixture, vectors)
        counts = posteriors.sum(axis=0)[:, None]
        means = posteriors.T @ vectors / counts
        scatter = np.maximum(posteriors.T @ vectors**2 - counts * means**2, 0.0)
        pooled = scatter.sum(axis=0) / len(vectors) + 1e-2
        mixture = (
            np.log(counts[:, 0] / len(vectors)),
            means,
            (scatter + _PRIOR_FRAMES * pooled) / (counts + _PRIOR_FRAMES),
        )
    return mixture


def ergodic_chain(mixture: Mixture, sequences: Iterable[np.ndarray]) -> Chain:
    """Makes each Gaussian a state, with transitions counted from the posteriors of successive frames."""
    weights = np.exp(mixture[0])
    counts = np.tile(_TRANSITION_PRIOR * weights, (len(weights), 1))
    for vectors in sequences:
        posteriors = _posteriors(mixture, vectors)
        counts += posteriors[:-1].T @ posteriors[1:]
    return Chain(weights, counts / counts.sum(axis=1, keepdims=True))  # type: ignore[arg-type]
