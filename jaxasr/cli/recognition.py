"""The flags of every command that runs a model."""

from absl import flags

from jaxasr.cli import common
from jaxasr.decoding import Decoder
from jaxasr.io.arpa import read_arpa
from jaxasr.model import Model, load_model
from jaxasr.search.grammar import Bigram


def define_flags(values: flags.FlagValues, default_method: str | None = "auto", note: str = "") -> None:
    flags.DEFINE_string("model", None, "The folder that `jaxasr train` wrote.", values)
    flags.DEFINE_string(
        "method", default_method, f"A name from `jaxasr methods`, then any :setting=value. {note}", values
    )
    flags.DEFINE_string("lm", None, "An ARPA language model. Without: all words are equally likely.", values)


def model(values: flags.FlagValues) -> Model:
    return load_model(common.required_path(values, "model"))


def language_model(values: flags.FlagValues) -> Bigram | None:
    path = common.optional_path(values, "lm")
    return None if path is None else read_arpa(path)


def decoder(values: flags.FlagValues) -> Decoder:
    return Decoder(model(values), values.method, language_model(values))
