"""How speech and noise combine in the log-mel domain."""

import jax.numpy as jnp
from jax import Array


def mismatch(speech: Array, noise: Array, phase: Array | float) -> tuple[Array, Array]:
    """The noisy log-mel value, and its derivative by the speech.

        y = log(exp(x) + exp(n) + 2 α exp((x + n) / 2))

    The derivative by the noise is one minus that by the speech.

    Args:
      speech: log-mel energies x, channel included.
      noise: log-mel energies n, of a shape that broadcasts with `speech`.
      phase: the factor α, at least 0. Powers add at 0, and magnitudes at 1.
    """
    ratio = jnp.exp(-0.5 * jnp.abs(speech - noise))
    total = 1.0 + ratio * (ratio + 2.0 * phase)
    louder_share = (1.0 + phase * ratio) / total
    return jnp.maximum(speech, noise) + jnp.log(total), jnp.where(
        speech > noise, louder_share, 1 - louder_share
    )
