"""The open tasks, by name."""

from functools import partial

from jaxasr.corpora import digits, noises, sources, synthetic
from jaxasr.corpora.an4 import an4_utterances
from jaxasr.corpora.task import Task
from jaxasr.errors import InputError

NAMES = ("digits", "an4", "synthetic")
_DIGIT_SNRS = (20, 15, 10, 5, 0)


def open_task(name: str, root: sources.DataRoot) -> Task:
    if name == "digits":
        noise = partial(noises.noise_for_split, root, digits.RATE)
        return Task(
            name, digits.RATE, partial(digits.fsdd_utterances, root), noise, noises.SETS, _DIGIT_SNRS, (-5,)
        )
    if name == "an4":
        texts, noise = root.folder(sources.AN4) / "etc", partial(noises.noise_for_split, root, 16000)
        files = {"lexicon": texts / "an4.dic", "language_model": texts / "an4.lm"}
        return Task(
            name,
            16000,
            partial(an4_utterances, root),
            noise,
            noises.SETS,
            (15, 10, 5),
            (),
            **files,
            synthetic=False,
        )
    if name == "synthetic":
        made = synthetic.synthetic_utterances, synthetic.generated_noise, synthetic.NOISE_SETS
        return Task(name, digits.RATE, *made, _DIGIT_SNRS, synthetic=True)
    raise InputError(f"there is no task `{name}`; choose from {', '.join(NAMES)}")
