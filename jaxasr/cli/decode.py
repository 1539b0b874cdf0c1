"""Recognises speech, and prints `<utterance id> <words>` lines in input order.

usage: jaxasr decode [--model=MODEL] [--method=NAME] [--lm=FILE] (--data=DIR | FILE...)
example: jaxasr decode --model=exp/model --method=vts:word_penalty=30 one.wav two.flac
"""

import dataclasses
from pathlib import Path

from absl import flags

from jaxasr.cli import common, inputs, recognition
from jaxasr.errors import InputError
from jaxasr.io.audio import AudioFile

TAKES_ARGUMENTS = True


def define_flags(values: flags.FlagValues) -> None:
    recognition.define_flags(values)
    inputs.define_flags(values)
    flags.DEFINE_multi_string("clean", [], "For oracle methods: the clean speech of each FILE.", values)


def run(values: flags.FlagValues, arguments: list[str], report: common.Report) -> None:
    utterances = inputs.utterances(values, arguments, report)
    if values.clean and len(values.clean) != len(arguments):
        raise InputError("give --clean once for each audio file")
    for position, clean in enumerate(values.clean):
        utterances[position] = dataclasses.replace(utterances[position], clean=AudioFile(Path(clean)))
    decoder = recognition.decoder(values)
    if decoder.method.needs_clean and all(utterance.clean is None for utterance in utterances):
        raise InputError(
            f"{decoder.method.name} needs the clean speech: pass --clean, or data from `jaxasr mix`"
        )
    transcripts = common.with_progress(decoder.transcribe(utterances, report), len(utterances), "Decoding")
    for transcript in inputs.at_least_one(transcripts, "decoded"):
        print(f"{transcript.id} {transcript.text}".rstrip())
