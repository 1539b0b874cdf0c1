"""The hybrid back end: a small network whose state posteriors stand in for the Gaussians."""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from jaxasr.acoustic.optimisation import minimise
from jaxasr.numerics import dot, extend_edges

_CONTEXT = (-6, -3, 0, 3, 6)
_HIDDEN = 256
_BATCH = 256
_EPOCHS = 5
_FEWEST_STEPS = 400
_INPUT_NOISE = 2.0  # at most, in standard deviations; clean speech alone makes a brittle network


class Layer(NamedTuple):
    weights: Array
    biases: Array


class Network(NamedTuple):
    centre: Array  # [F] of the input
    scale: Array  # [F]
    first: Layer
    second: Layer
    output: Layer
    log_priors: Array  # [S]


def in_context(features: Array, length: Array) -> Array:
    """[T, 5 D]: features [T, D] beside those of earlier and later frames."""
    reach = max(_CONTEXT)
    extended = extend_edges(features, length, reach)
    return jnp.concatenate([extended[reach + offset :][: len(features)] for offset in _CONTEXT], axis=1)


def _logits(layers: tuple[Layer, ...], values: Array) -> Array:
    for layer in layers[:-1]:
        values = jax.nn.relu(dot(values, layer.weights) + layer.biases)
    return dot(values, layers[-1].weights) + layers[-1].biases


def state_scores(network: Network, inputs: Array) -> Array:
    """[T, S] posteriors over priors: the log-likelihoods, up to a constant per frame."""
    layers = network.first, network.second, network.output
    return jax.nn.log_softmax(_logits(layers, (inputs - network.centre) / network.scale)) - network.log_priors


def train_network(inputs: np.ndarray, pdfs: np.ndarray, pdf_count: int) -> Network:
    """Minimises the cross-entropy between the outputs for `inputs` [N, F] and their aligned `pdfs`."""
    generator, sizes = np.random.default_rng(0), (inputs.shape[1], _HIDDEN, _HIDDEN, pdf_count)
    centre, scale = inputs.mean(axis=0), inputs.std(axis=0) + 1e-6
    start = tuple(
        Layer(jnp.asarray(generator.normal(0, rows**-0.5, (rows, columns)), jnp.float32), jnp.zeros(columns))
        for rows, columns in itertools.pairwise(sizes)
    )

    def loss(layers: tuple[Layer, ...], batch: tuple[Array, Array], key: Array) -> Array:
        # The strength varies down to none, or the network would come to rely on the noise.
        draws = jax.random.uniform(key, (len(batch[0]), 1 + batch[0].shape[1]), minval=-1.0)
        noise = _INPUT_NOISE * draws[:, :1] * draws[:, 1:]
        logits = _logits(layers, (batch[0] - centre) / scale + noise)
        return optax.softmax_cross_entropy_with_integer_labels(logits, batch[1]).mean()

    steps = max(_FEWEST_STEPS, _EPOCHS * len(inputs) // _BATCH)
    first, second, output = minimise(loss, start, (inputs, pdfs), steps, 3e-3, _BATCH)
    priors = (np.bincount(pdfs, minlength=pdf_count) + 1.0) / (len(pdfs) + pdf_count)
    return Network(jnp.asarray(centre), jnp.asarray(scale), first, second, output, jnp.log(priors))
