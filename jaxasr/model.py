"""A trained model, and the folder that stores it."""

import dataclasses
import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import safetensors.numpy

from jaxasr.acoustic.topology import Topology
from jaxasr.errors import InputError
from jaxasr.features.frontend import FrontEnd
from jaxasr.io.atomic import staged, write_file
from jaxasr.io.text import read_text

FORMAT_VERSION = 1
HEADER = "model.json"

Arrays = Mapping[str, np.ndarray]


@dataclasses.dataclass(frozen=True)
class Model:
    front_end: FrontEnd
    topology: Topology
    vocabulary: Sequence[str]  # the words to search among when there is no language model
    parts: Mapping[str, Arrays]  # what the methods have trained, by name


def digest(parts: Mapping[str, Arrays]) -> str:
    """A fingerprint of some parts' contents."""
    hasher = hashlib.sha256()
    for name, arrays in sorted(parts.items()):
        for field, values in sorted(arrays.items()):
            hasher.update(f"{name}/{field}{values.shape}".encode() + values.tobytes())
    return hasher.hexdigest()


def check_destination(folder: Path) -> None:
    """Fails, before any work is done, unless `folder` is free, empty or an earlier model."""
    if folder.exists() and not (folder / HEADER).is_file() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(f"{folder}: exists and is not a model, so it is left alone; choose another folder")
    nearest = next(path for path in (folder.resolve(), *folder.resolve().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"{folder}: cannot be written: {nearest} is not a writable folder")


def save_model(model: Model, folder: Path) -> None:
    """At every moment `folder` holds the whole old model (nothing, if there was none) or the new one."""
    check_destination(folder)
    checksum = digest(model.parts)
    arrays_name = f"arrays-{checksum[:12]}.safetensors"
    flat = {
        f"{name}/{field}": np.asarray(values, order="C")
        for name, arrays in model.parts.items()
        for field, values in arrays.items()
    }
    header = {
        "format_version": FORMAT_VERSION,
        "sample_rate": model.front_end.sample_rate,
        "front_end": dataclasses.asdict(model.front_end),
        "arrays": arrays_name,
        "sha256": checksum,
        "vocabulary": list(model.vocabulary),
        "whole_words": model.topology.whole_words,
        "units": model.topology.units,
        "lexicon": model.topology.lexicon,
    }

    def write(target: Path) -> None:
        # The arrays have a name of their own, so replacing the header switches models in one step.
        write_file(target / arrays_name, safetensors.numpy.save(flat))
        write_file(target / HEADER, json.dumps(header, ensure_ascii=False) + "\n")

    if (folder / HEADER).exists():
        write(folder)
        for old in folder.glob("arrays-*.safetensors"):
            if old.name != arrays_name:
                old.unlink()
    else:
        with staged(folder) as temporary:
            write(temporary)


def load_model(folder: Path) -> Model:
    if not (folder / HEADER).is_file():
        raise InputError(f"{folder}: is not a model (it has no {HEADER}); `jaxasr train` makes one")
    try:
        header = json.loads(read_text(folder / HEADER))
        if header["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{folder}: has format version {header['format_version']}, and this jaxasr reads up to "
                f"{FORMAT_VERSION}; upgrade jaxasr"
            )
        parts: dict[str, dict[str, np.ndarray]] = {}
        for key, values in safetensors.numpy.load_file(folder / Path(header["arrays"]).name).items():
            name, field = key.rsplit("/", 1)
            parts.setdefault(name, {})[field] = values
        if digest(parts) != header["sha256"]:
            raise ValueError("the arrays do not match their checksum")
        topology = Topology(header["units"], header["lexicon"], header["whole_words"])
        if unknown := set(header["vocabulary"]) - set(topology.lexicon):
            raise ValueError(f"the lexicon lacks {min(unknown)}")
        return Model(FrontEnd(**header["front_end"]), topology, header["vocabulary"], parts)
    except (OSError, ValueError, KeyError, TypeError, safetensors.SafetensorError) as error:
        cause = f"{HEADER} lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{folder}: the model is damaged: {cause}") from error
