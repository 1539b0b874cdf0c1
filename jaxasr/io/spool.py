"""Batches kept on disk, so that memory does not grow with the corpus."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from typing import Any

import jax
import numpy as np

from jaxasr.errors import InputError


class Spool:
    """Stores pytrees of arrays in a nameless temporary file, and yields them again as often as asked."""

    def __init__(self, batches: Iterable[Any]) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 - closed with the object
        self._index = []
        for batch in batches:
            leaves, structure = jax.tree.flatten(jax.device_get(batch))
            self._index.append((self._file.tell(), structure, [(x.dtype, x.shape, x.nbytes) for x in leaves]))
            try:
                self._file.writelines(leaf.tobytes() for leaf in leaves)
                self._file.flush()
            except OSError as error:
                cause = f"cannot hold the training features: {error.strerror}; set TMPDIR to a larger disk"
                raise InputError(f"{tempfile.gettempdir()}: {cause}") from error

    def __len__(self) -> int:
        return len(self._index)

    def __iter__(self) -> Iterator[Any]:
        for offset, structure, layout in self._index:
            self._file.seek(offset, os.SEEK_SET)
            leaves = [
                np.frombuffer(self._file.read(size), dtype).reshape(shape) for dtype, shape, size in layout
            ]
            yield jax.tree.unflatten(structure, leaves)

    def __del__(self) -> None:
        self._file.close()
