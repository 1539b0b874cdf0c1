"""Stochastic gradient descent over frames held in memory."""

from collections.abc import Callable
from typing import Any

import jax
import optax
from jax import Array

Loss = Callable[[Any, Any, Array], Array]
"""From the parameters, a minibatch and a random key to a number."""


def minimise(loss: Loss, start: Any, data: Any, steps: int, rate: float, batch: int = 256) -> Any:
    """Runs Adam under a falling rate, on minibatches drawn from the rows of the pytree `data`."""
    optimiser = optax.adam(optax.cosine_decay_schedule(rate, steps))

    @jax.jit
    def run(parameters: Any, data: Any) -> Any:
        def step(state: tuple[Any, Any], key: Array) -> tuple[tuple[Any, Any], None]:
            (parameters, moments), (drawing, inner) = state, jax.random.split(key)
            leaves = jax.tree.leaves(data)
            rows = jax.random.randint(drawing, (batch,), 0, len(leaves[0])) if leaves else None
            gradient = jax.grad(loss)(parameters, jax.tree.map(lambda x: x[rows], data), inner)
            updates, moments = optimiser.update(gradient, moments)
            return (optax.apply_updates(parameters, updates), moments), None

        keys = jax.random.split(jax.random.key(0), steps)
        return jax.lax.scan(step, (parameters, optimiser.init(parameters)), keys)[0][0]

    return run(start, data)
