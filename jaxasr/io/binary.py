"""Reads binary files piece by piece, and never more than they hold."""

import math
from pathlib import Path
from typing import Literal

import numpy as np

from jaxasr.errors import InputError


class BinaryReader:
    def __init__(self, path: Path) -> None:
        try:
            self.data = path.read_bytes()
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from error
        self.path, self.position = path, 0
        self.byte_order: Literal["<", ">"] = "<"

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}: at byte {self.position}: {cause}")

    def array(self, kind: str, *shape: int) -> np.ndarray:
        """The next values of a NumPy type such as `i4`, or records of several, as in `i4,f4`."""
        dtype, count = np.dtype(kind).newbyteorder(self.byte_order), math.prod(shape)
        if min(shape) < 0 or self.position + count * dtype.itemsize > len(self.data):
            raise self.error("the file is cut short, or its sizes are wrong")
        values = np.frombuffer(self.data, dtype, count, self.position)
        self.position += values.nbytes
        return values.reshape(shape)

    def integers(self, count: int) -> list[int]:
        return self.array("i4", count).tolist()

    def until(self, end: bytes) -> str:
        """The text up to `end`, which is passed over."""
        stop = self.data.find(end, self.position)
        if stop < 0:
            raise self.error(f"expected {end.decode()!r}")
        text, self.position = self.data[self.position : stop], stop + len(end)
        return text.decode(errors="replace")
