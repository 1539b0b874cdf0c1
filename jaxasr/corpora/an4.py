"""The CMU Census database (AN4), split by speaker."""

import functools

from jaxasr.corpora import sources
from jaxasr.io.corpus import read_corpus
from jaxasr.io.utterance import Utterance

_DEVELOPMENT_STRIDE = 8


@functools.cache
def an4_utterances(root: sources.DataRoot, split: str) -> list[Utterance]:
    """The official test set; or the training set, of which every eighth speaker is for development."""
    lists = root.folder(sources.AN4) / "etc"
    if split == "test":
        return read_corpus(lists / "an4_test.fileids")
    utterances = read_corpus(lists / "an4_train.fileids")
    development = sorted({str(utterance.speaker) for utterance in utterances})[::_DEVELOPMENT_STRIDE]
    return [utterance for utterance in utterances if (utterance.speaker in development) == (split == "dev")]
