"""A folder of one JSON header and one file of named arrays, which is replaced in one step."""

import hashlib
import json
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import safetensors.numpy

from jaxasr.errors import InputError
from jaxasr.io.atomic import staged, write_file
from jaxasr.io.text import read_text

MOST_BYTES = 16 << 30

_DAMAGE = (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError)
_T = TypeVar("_T")
Arrays = Mapping[str, np.ndarray]
Parts = Mapping[str, Arrays]


def digest(parts: Parts) -> str:
    """A fingerprint of some parts' contents."""
    hasher = hashlib.sha256()
    for name, arrays in sorted(parts.items()):
        for field, values in sorted(arrays.items()):
            hasher.update(f"{name}/{field}{values.shape}".encode() + values.tobytes())
    return hasher.hexdigest()


class Store(NamedTuple):
    """One kind of such folders."""

    noun: str
    header: str  # the file's name
    version: int
    command: str  # that makes one

    def holds(self, folder: Path) -> bool:
        return (folder / self.header).is_file()

    def check_destination(self, folder: Path) -> None:
        """Fails, before any work is done, unless `folder` is free, empty or an earlier one of this kind."""
        if folder.exists() and not self.holds(folder) and (folder.is_file() or any(folder.iterdir())):
            raise InputError(
                f"{folder}: exists and is not a {self.noun}, so it is left alone; choose another folder"
            )
        nearest = next(path for path in (folder.resolve(), *folder.resolve().parents) if path.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise InputError(f"{folder}: cannot be written: {nearest} is not a writable folder")

    def save(self, folder: Path, description: Mapping[str, Any], parts: Parts) -> None:
        """At every moment `folder` holds the whole old content (nothing, if there was none) or the new."""
        self.check_destination(folder)
        checksum = digest(parts)
        arrays_name = f"arrays-{checksum[:12]}.safetensors"
        flat = {
            f"{name}/{field}": np.asarray(values, order="C")
            for name, arrays in parts.items()
            for field, values in arrays.items()
        }
        header = {"format_version": self.version, "arrays": arrays_name, "sha256": checksum, **description}

        def write(target: Path) -> None:
            # The arrays have a name of their own, so replacing the header switches over in one step.
            write_file(target / arrays_name, safetensors.numpy.save(flat))
            write_file(target / self.header, json.dumps(header, ensure_ascii=False) + "\n")

        if self.holds(folder):
            write(folder)
            for old in folder.glob("arrays-*.safetensors"):
                if old.name != arrays_name:
                    old.unlink()
        else:
            with staged(folder) as temporary:
                write(temporary)

    def load(self, folder: Path, build: Callable[[Mapping[str, Any], Parts], _T]) -> _T:
        """`build(header, parts)`. If that finds something missing or wrong, the folder is called damaged."""
        if not self.holds(folder):
            raise InputError(
                f"{folder}: is not a {self.noun} (it has no {self.header}); `jaxasr {self.command}` makes one"
            )
        try:
            header = json.loads(read_text(folder / self.header))
            if header["format_version"] > self.version:
                raise InputError(
                    f"{folder}: has format version {header['format_version']}, and this jaxasr reads up to "
                    f"{self.version}; upgrade jaxasr"
                )
            arrays = folder / Path(header["arrays"]).name
            if arrays.stat().st_size > MOST_BYTES:
                raise InputError(f"{arrays}: is larger than the limit of {MOST_BYTES >> 30} GB")
            parts: dict[str, dict[str, np.ndarray]] = {}
            for key, values in safetensors.numpy.load_file(arrays).items():
                name, field = key.rsplit("/", 1)
                parts.setdefault(name, {})[field] = values
            if digest(parts) != header["sha256"]:
                raise ValueError("the arrays do not match their checksum")
            return build(header, parts)
        except (*_DAMAGE, safetensors.SafetensorError) as error:
            cause = f"{self.header} lacks {error}" if isinstance(error, KeyError) else error
            raise InputError(f"{folder}: the {self.noun} is damaged: {cause}") from error
