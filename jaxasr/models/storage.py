"""The folder that stores a model, and the migration of earlier formats."""

import contextlib
import dataclasses
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxasr.errors import InputError
from jaxasr.features.frontend import FrontEnd
from jaxasr.graphs.topology import Topology
from jaxasr.io.store import Parts, Store
from jaxasr.lexicon import languages
from jaxasr.lexicon.dictionary import Dictionary, cmudict
from jaxasr.models import checkpoints
from jaxasr.models.calibration import Calibration
from jaxasr.models.foreign_ctc import ForeignModel, Wav2Vec2Model
from jaxasr.models.model import Model
from jaxasr.models.whisper import WhisperModel, phone_topology

MODELS = Store("model", "model.json", version=3, command="train")
_ADDED_IN_VERSION_2: Mapping[str, Any] = {"cross_word": False, "detours": {}, "imported": False}
_TRIPHONES = "triphones"
_CMUDICT = "cmudict"  # in place of a lexicon: the dictionary that the package ships

BUILT_IN = Path(__file__).with_name("digits")
"""Spoken English digits; scripts/recipes/train_built_in.py makes it."""

ENGLISH = Path(__file__).with_name("english")
"""Any English words, from a pretrained encoder; scripts/recipes/train_english.py makes it."""

ENGLISH_MODELS = {x.name: x for x in (ENGLISH, Path(__file__).with_name("english-tiny"))}
"""The packaged models that are chosen by name. They have Whisper's decoder too."""


def save_model(model: Model, folder: str | os.PathLike[str]) -> None:
    """Stores a model in a folder, which must be new, empty or an earlier model."""
    if isinstance(model, ForeignModel):
        raise InputError(f"{folder}: another's CTC model cannot be stored; keep its own folder or its units")
    description = {
        "sample_rate": model.front_end.sample_rate,
        "front_end": model.front_end.described(),
        "vocabulary": list(model.vocabulary),
        "whole_words": model.topology.whole_words,
        "units": model.topology.units,
        "cross_word": model.topology.cross_word,
        "detours": model.topology.phone_variants,
        "imported": model.imported,
        "lexicon": _CMUDICT if isinstance(lexicon := model.topology.lexicon, Dictionary) else dict(lexicon),
        **({"rejects": True} if model.rejects else {}),
        **({} if (code := model.topology.language) == languages.ENGLISH else {"language": code}),
        "calibration": dataclasses.asdict(model.calibration),
    }
    listed = {} if model.topology.triphones is None else {_TRIPHONES: {"pdfs": model.topology.triphones}}
    MODELS.save(Path(folder), description, {**model.parts, **listed})


def _build(header: Mapping[str, Any], parts: Parts) -> Model:
    header, parts = {**_ADDED_IN_VERSION_2, **header}, dict(parts)
    front_end, units = FrontEnd(**header["front_end"]), header["units"]
    lexicon = cmudict() if header["lexicon"] == _CMUDICT else header["lexicon"]
    if unknown := [word for word in header["vocabulary"] if word not in lexicon]:
        raise ValueError(f"the lexicon lacks {min(unknown)}")
    topology: Topology
    if front_end.encoder:
        # Format 2 gave each phone two states of an HMM, in the same order, and stored their transitions.
        topology = phone_topology(sorted(units, key=lambda unit: units[unit][0]), lexicon)
        parts.pop("mfcc", None)
        kind, is_whole = WhisperModel, len(parts["tuning"]["output.bias"]) == 2 * (1 + len(units))
    else:
        triphones = parts.pop(_TRIPHONES, {}).get("pdfs")
        topology = Topology(
            units, lexicon, header["whole_words"], header["cross_word"], triphones, header["detours"]
        )
        kind, is_whole = Model, topology.pdf_count == len(parts["mfcc"]["stay"])  # type: ignore[assignment]
    if not is_whole:
        raise ValueError("its units and its arrays differ in their number of states")
    model = kind(
        front_end, topology, header["vocabulary"], parts, header["imported"], header.get("rejects", False)
    )
    model = model.in_language(languages.language_code(header.get("language", languages.ENGLISH)))
    if "calibration" not in header:  # before format 3; it gets that of its kind
        return model
    return dataclasses.replace(model, calibration=Calibration.from_json(header["calibration"]))


def stored_language(folder: Path | None) -> str:
    """The one that a model was trained with, without loading it. `load_model` reports any damage."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        return (
            languages.family(json.loads((folder / MODELS.header).read_bytes())["language"])
            if folder
            else languages.ENGLISH
        )
    return languages.ENGLISH


def load_model(folder: str | os.PathLike[str] | None = None) -> Model:
    """Reads the folder that `train` or `save_model` wrote. By default, the built-in model for digits.

    The names `english` and `english-tiny` mean the packaged English models, unless there is a folder of that
    name. A Wav2Vec2 CTC checkpoint is read from its folder, or fetched by its name on Hugging Face, such as
    `facebook/wav2vec2-base-960h`.

    Raises:
      InputError: the folder is not a model, or is damaged.
    """
    path = BUILT_IN if folder is None else Path(folder)
    path = path if path.is_dir() else ENGLISH_MODELS.get(str(path), path)
    if not MODELS.holds(path) and (checkpoint := checkpoints.find(path)):
        return Wav2Vec2Model.in_folder(checkpoint)
    return MODELS.load(path, _build)
