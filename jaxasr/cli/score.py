"""Counts word errors as sclite does. Letter case and sentence markers are ignored on both sides.

usage: jaxasr score REF HYP
example: jaxasr score exp/data/test/text exp/hypotheses.txt

Each file has `id words` or `words (id)` lines; REF may also be a Kaldi data directory. An utterance
without a hypothesis is reported, and its words count as deleted.
"""

import json
from pathlib import Path

from absl import flags

from jaxasr.cli import common
from jaxasr.errors import InputError
from jaxasr.evaluation.scoring import bootstrap_interval, count_errors, pool
from jaxasr.io.transcripts import read_transcripts

TAKES_ARGUMENTS = True


def define_flags(values: flags.FlagValues) -> None:
    flags.DEFINE_bool("json", False, "Print the counts as JSON.", values)


def run(values: flags.FlagValues, arguments: list[str], report: common.Report) -> None:
    if len(arguments) != 2:
        raise InputError("give two files: the reference, then the hypotheses")
    reference_path, hypothesis_path = map(Path, arguments)
    references = read_transcripts(reference_path / "text" if reference_path.is_dir() else reference_path)
    hypotheses = read_transcripts(hypothesis_path)
    if not any(references.values()):
        raise InputError(f"{reference_path}: has no words, so there is no error rate")
    if hypotheses and not references.keys() & hypotheses.keys():
        raise InputError(f"{hypothesis_path}: has no utterance id in common with {reference_path}")
    for name in sorted(references.keys() ^ hypotheses.keys()):
        cause = "no hypothesis, so its words count as deleted" if name in references else "no reference"
        report(InputError(f"{hypothesis_path}: the utterance {name} has {cause}"))

    counts = [count_errors(words, hypotheses.get(name, ())) for name, words in references.items()]
    errors, (low, high) = pool(counts), bootstrap_interval(counts)
    if values.json:
        print(
            json.dumps(
                {"wer": errors.rate, "interval": [low, high], **errors._asdict(), "utterances": len(counts)}
            )
        )
    else:
        print(
            f"%WER {errors.rate:.2f} [ {errors.total} / {errors.words}, {errors.insertions} ins, "
            f"{errors.deletions} del, {errors.substitutions} sub ] 95% interval {low:.2f} to {high:.2f}"
        )
