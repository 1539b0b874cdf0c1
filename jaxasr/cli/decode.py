"""Recognises speech, and prints `<utterance id> <words>` lines in input order.

usage: jaxasr decode --model=MODEL [--method=NAME] [--lm=FILE] (--data=DIR | FILE...)
example: jaxasr decode --model=exp/model --method=vts:word_penalty=30 one.wav two.flac
"""

import dataclasses
from pathlib import Path

from absl import flags

from jaxasr.cli import common, recognition
from jaxasr.errors import InputError
from jaxasr.io.audio import AudioFile
from jaxasr.io.corpus import Utterance, file_utterance, read_corpus

TAKES_ARGUMENTS = True


def define_flags(values: flags.FlagValues) -> None:
    recognition.define_flags(values)
    flags.DEFINE_string("data", None, "A Kaldi data directory, or a Sphinx .fileids file.", values)
    flags.DEFINE_multi_string("clean", [], "For oracle methods: the clean speech of each FILE.", values)


def inputs(values: flags.FlagValues, files: list[str], report: common.Report) -> list[Utterance]:
    """The utterances that --data, or the files and --clean, name."""
    if bool(files) == bool(values.data):
        raise InputError("give either --data or audio files")
    if values.clean and len(values.clean) != len(files):
        raise InputError("give --clean once for each audio file")
    if values.data:
        return read_corpus(common.required_path(values, "data"), report)
    utterances = [file_utterance(Path(file)) for file in files]
    for position, clean in enumerate(values.clean):
        utterances[position] = dataclasses.replace(utterances[position], clean=AudioFile(Path(clean)))
    return utterances


def run(values: flags.FlagValues, arguments: list[str], report: common.Report) -> None:
    utterances = inputs(values, arguments, report)
    decoder = recognition.decoder(values)
    if decoder.method.needs_clean and all(utterance.clean is None for utterance in utterances):
        raise InputError(
            f"{decoder.method.name} needs the clean speech: pass --clean, or data from `jaxasr mix`"
        )
    done = 0
    for transcript in common.with_progress(
        decoder.transcribe(utterances, report), len(utterances), "Decoding"
    ):
        print(f"{transcript.id} {transcript.text}".rstrip())
        done += 1
    if not done:
        raise InputError("no input could be decoded")
