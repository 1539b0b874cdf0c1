"""A trained model, and the folder that stores it."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxasr.acoustic.topology import Topology
from jaxasr.features.frontend import FrontEnd
from jaxasr.io.store import Parts, Store

MODELS = Store("model", "model.json", version=1, command="train")


@dataclasses.dataclass(frozen=True)
class Model:
    front_end: FrontEnd
    topology: Topology
    vocabulary: Sequence[str]  # the words to search among when there is no language model
    parts: Parts  # what the methods have trained, by name


def save_model(model: Model, folder: Path) -> None:
    description = {
        "sample_rate": model.front_end.sample_rate,
        "front_end": dataclasses.asdict(model.front_end),
        "vocabulary": list(model.vocabulary),
        "whole_words": model.topology.whole_words,
        "units": model.topology.units,
        "lexicon": model.topology.lexicon,
    }
    MODELS.save(folder, description, model.parts)


def _build(header: Mapping[str, Any], parts: Parts) -> Model:
    topology = Topology(header["units"], header["lexicon"], header["whole_words"])
    if unknown := set(header["vocabulary"]) - set(topology.lexicon):
        raise ValueError(f"the lexicon lacks {min(unknown)}")
    return Model(FrontEnd(**header["front_end"]), topology, header["vocabulary"], parts)


def load_model(folder: Path) -> Model:
    return MODELS.load(folder, _build)
