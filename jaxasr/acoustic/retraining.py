"""Mixtures over any features, trained under the alignment of another model.

With the states fixed, a frame meets only its own state's Gaussians, and frames need no padding. That makes
a new front end's model many times cheaper than Baum-Welch would.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxasr import batching
from jaxasr.acoustic.baum_welch import Schedule, accumulate, estimate_gmm
from jaxasr.acoustic.gaussians import Gmm, Moments, expand

_BLOCK = 2048
_ITERATIONS = 6


class Frames(NamedTuple):
    features: Array  # [T, D]
    pdfs: Array  # [T]; -1 in the padding
    shares: Array  # [T, M] the posteriors of the state's Gaussians in the other model; zero in the padding


def in_blocks(batches: Iterable[Frames]) -> Iterator[Frames]:
    """Regroups batches [B, T, ...] of any length into batches of one shape, without their padding."""
    devices = jax.local_device_count()
    size, held = devices * _BLOCK, None

    def block(frames: Frames) -> Frames:
        return jax.tree.map(lambda x: batching.pad_to(x, size).reshape(devices, _BLOCK, *x.shape[1:]), frames)

    for batch in batches:
        real = Frames(*(x[batch.pdfs >= 0] for x in batch))
        held = real if held is None else jax.tree.map(lambda *x: np.concatenate(x), held, real)
        while len(held.pdfs) >= size:
            yield block(held)
            held = jax.tree.map(lambda x: x[size:], held)
    if held is not None:
        yield block(held)


def own_state_scores(gmm: Gmm, features: Array, pdfs: Array) -> Array:
    """[T, M] log weights times densities, less a constant, under each frame's own state."""
    constants = gmm.log_weights - 0.5 * jnp.log(gmm.variances).sum(axis=2)
    distances = jnp.sum((features - gmm.means[:, pdfs]) ** 2 / gmm.variances[:, pdfs], axis=2)
    return (constants[:, pdfs] - 0.5 * distances).T


def _moments(shared: tuple[Gmm, Array], frames: Frames) -> Moments:
    gmm, is_first = shared
    own = jax.nn.softmax(own_state_scores(gmm, frames.features, frames.pdfs))
    shares = jnp.where(is_first, frames.shares, own * frames.shares.sum(axis=1, keepdims=True))
    terms = shares[..., None] * expand(frames.features)[:, None]
    totals = jax.ops.segment_sum(terms, frames.pdfs, gmm.log_weights.shape[1]).swapaxes(0, 1)
    return Moments(totals[..., 0], *jnp.split(totals[..., 1:], 2, axis=-1))


def retrain(blocks: Iterable[Frames], pdf_count: int, schedule: Schedule, single_pass: bool = False) -> Gmm:
    """Single-pass retraining, then EM within each state. `blocks` is read once per iteration."""
    first = next(iter(blocks))
    unit = np.ones((first.shares.shape[-1], pdf_count, first.features.shape[-1]), np.float32)
    gmm = Gmm(*jax.device_put((unit[..., 0], unit, unit)))
    for iteration in range(1 if single_pass else _ITERATIONS):
        gmm = estimate_gmm(accumulate(_moments, (gmm, np.bool_(iteration == 0)), blocks), schedule)
    return gmm
