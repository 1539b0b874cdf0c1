"""Trains a model on recordings and their transcripts.

usage: jaxasr train --data=DIR --out=MODEL [--lexicon=FILE] [--methods=a,b]
example: jaxasr train --data=exp/data/train --out=exp/model
"""

import logging
from pathlib import Path

from absl import flags

from jaxasr import audio_stages, training
from jaxasr.acoustic.baum_welch import Schedule
from jaxasr.cli import common
from jaxasr.io.audio import audio_files
from jaxasr.io.corpus import read_corpus
from jaxasr.io.lexicon import read_lexicon
from jaxasr.model import MODELS, save_model

_LOG = logging.getLogger(__name__)


def define_flags(values: flags.FlagValues) -> None:
    flags.DEFINE_string("data", None, "A Kaldi data directory, or a Sphinx .fileids file.", values)
    flags.DEFINE_string("out", None, "The folder for the model.", values)
    flags.DEFINE_string(
        "lexicon", None, "Pronunciations, for phone models. Without: whole-word models.", values
    )
    flags.DEFINE_list("methods", ["auto"], "The methods that the model must serve.", values)
    flags.DEFINE_multi_string(
        "noise", [], "A noise recording, or a folder of them, for methods that learn noise.", values
    )
    flags.DEFINE_multi_string(
        "room", [], "A room's impulse response, or a folder of them, to pass the speech through.", values
    )
    flags.DEFINE_enum(
        "sample_rate", None, ["8000", "16000"], "By default, what the recordings allow.", values
    )
    flags.DEFINE_integer("gaussians", Schedule.gaussians, "The most Gaussians per state.", 1, 256, values)
    flags.DEFINE_integer(
        "word_states", training.Options.word_states, "States per whole word.", 1, 256, values
    )


def run(values: flags.FlagValues, arguments: list[str], report: common.Report) -> None:
    data, out = common.required_path(values, "data"), common.required_path(values, "out")
    MODELS.check_destination(out)
    lexicon = common.optional_path(values, "lexicon")
    options = training.Options(
        lexicon=None if lexicon is None else read_lexicon(lexicon),
        sample_rate=values.sample_rate and int(values.sample_rate),
        word_states=values.word_states,
        noises=[audio for path in values.noise for audio in audio_files(Path(path))],
        schedule=Schedule(gaussians=values.gaussians),
    )
    utterances = read_corpus(data, report)
    if responses := [audio for path in values.room for audio in audio_files(Path(path))]:
        utterances = audio_stages.reverberated(utterances, responses)
    save_model(training.train_model(utterances, values.methods, options, report), out)
    _LOG.info("Wrote %s", out)
