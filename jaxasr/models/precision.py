"""Large matrices in bfloat16, on the processors that multiply those faster than float32."""

import os
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxasr.acoustic.whisper import Affine, NarrowAffine
from jaxasr.errors import InputError
from jaxasr.runtime import batching, cache_folder

VARIABLE = "JAXASR_PRECISION"
_TYPES = {"float32": np.float32, "bfloat16": jnp.bfloat16}
_INSTRUCTIONS = {"avx512_bf16", "amx_bf16"}
_LEAST_WIDTH = 128  # a smaller matrix gains nothing

_Tree = TypeVar("_Tree")


def matrix_type() -> Any:
    """It follows from the processor's instructions, and not from a timing, so that every run rounds alike."""
    if asked := os.environ.get(VARIABLE):
        if asked not in _TYPES:
            raise InputError(f"{VARIABLE} must be {' or '.join(_TYPES)}, and not `{asked}`")
        return _TYPES[asked]
    has_instructions = _INSTRUCTIONS & set(cache_folder.processor().split())
    return jnp.bfloat16 if has_instructions and batching.has_narrow_kernels() else np.float32


def narrowed(tree: _Tree) -> _Tree:
    """A matrix in the `matrix_type`, or a tree with each large `Affine` in it. Biases and sums stay wide."""

    def narrow(x: Any) -> Any:
        if not isinstance(x, Affine) or x.weight.ndim != 2 or min(x.weight.shape) < _LEAST_WIDTH:
            return x
        return NarrowAffine(x.weight.T.astype(jnp.bfloat16, order="C"), x.bias)  # type: ignore[call-arg]

    if matrix_type() != jnp.bfloat16:
        return tree
    if isinstance(tree, np.ndarray):
        return cast(_Tree, tree.astype(jnp.bfloat16))
    return jax.tree.map(narrow, tree, is_leaf=lambda x: isinstance(x, Affine))
