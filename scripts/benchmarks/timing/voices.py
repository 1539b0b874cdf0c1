"""Comparisons of grammars, the English model and long alignments. They take what `timing.commands`' do."""

import dataclasses
import itertools
import json
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxasr.corpora import orders, tasks
from jaxasr.corpora.mixing import seeded
from jaxasr.corpora.sources import DataRoot
from jaxasr.corpora.task import Condition
from jaxasr.corpora.trial import RATE
from jaxasr.io.audio import AudioArray, read_mono, write_wav
from jaxasr.io.grammars import grammar_file
from jaxasr.io.kaldi import write_corpus
from jaxasr.io.utterance import Utterance
from jaxasr.lexicon.dictionary import cmudict
from jaxasr.models.encoders import ENCODERS
from jaxasr.models.storage import ENGLISH_MODELS
from scripts.benchmarks.processes import JAXASR, Run, median_run, run
from scripts.benchmarks.timing.commands import decoded
from scripts.benchmarks.timing.kernels import Row

_ROOT = DataRoot.from_environment()


def _program(*arguments: Any, prefix: tuple[str, ...] = ()) -> Run:
    command = [*prefix, sys.executable, "-m", "scripts.benchmarks.timing.voice_programs", *arguments]
    return run(command, PYTHONPATH=str(Path(__file__).parents[3]))


def _kitchen_orders(minutes: float, snr: int, folder: Path, pause: int = 0) -> list[Utterance]:
    noise, mixed, seconds = orders.kitchen(_ROOT, "test"), list[Utterance](), 0.0
    for number, order in enumerate(itertools.cycle(orders.utterances(_ROOT, "test"))):
        samples = np.pad(read_mono(order.audio, RATE), (0, pause * RATE))
        order = Utterance(f"u{number}", AudioArray(samples, RATE))
        mixed.append(orders.mixed(order, noise, snr, seeded("timing", number)))
        if (seconds := seconds + len(samples) / RATE) >= 60 * minutes:
            break
    write_corpus(folder, mixed)
    return mixed


def _missed(result: Run) -> str:
    """By the publisher's rule. Words that are no sentence of the grammar need only hold each slot's value."""
    labels, said, grammar = (
        orders.labels(_ROOT),
        orders.utterances(_ROOT, "test"),
        grammar_file(orders.GRAMMAR),
    )

    def is_missed(name: str, *words: str) -> bool:
        wanted = labels[said[int(name[1:]) % len(said)].id]
        if meaning := grammar.meaning(words):
            return not wanted.items() <= {x.name: x.value for x in meaning.slots}.items()
        return not all(f" {value} " in f" {' '.join(words)} " for value in wanted.values())

    return f"{result}, {100 * np.mean([is_missed(*line.split()) for line in result.lines]):.1f}% missed"


def order_rows(
    minutes: int, names: Sequence[str], before: str | None, folder: Path, repeats: int
) -> Iterator[Row]:
    _kitchen_orders(minutes, 6, folder)
    grammar = f"--grammar={orders.GRAMMAR}"
    ours = {model: decoded([f"--model={model}", grammar], folder, repeats) for model in ENGLISH_MODELS}
    others = {}
    if before:
        earlier = ("env", f"PYTHONPATH={before}", sys.executable, "-P", "-m", "jaxasr")
        others["the earlier jaxasr"] = decoded(["--model=english", grammar], folder, repeats, earlier)[0]
    others |= {name: _program("peer", name, folder) for name in names}
    for model, (own, compiling) in ours.items():
        for name, theirs in others.items():
            work, ratio = f"`{model}`, {minutes} min of orders at 6 dB", f"{theirs.seconds / own.seconds:.1f}"
            yield work, _missed(own), compiling, f"{name}: {_missed(theirs)}", ratio
        others[f"`{model}`"] = own


def encoder_rows(folder: Path, repeats: int) -> Iterator[Row]:
    for name in ENCODERS:
        ours, bare = map(float, _program("encoder", name, prefix=("taskset", "-c", "0")).lines[-1].split())
        reference = f"its products with the weights, in NumPy: {1000 * bare:.0f} ms"
        yield (
            f"{name}'s encoder, 6.4 s on one core",
            f"{1000 * ours:.0f} ms",
            "-",
            reference,
            f"{bare / ours:.2f}",
        )


def live_rows(folder: Path, repeats: int) -> Iterator[Row]:
    count = len(_kitchen_orders(3, 15, folder, pause=2))
    cold, result = float(_program("open_stream").lines[-1]), _program("live", folder)
    opening, longest, quiet, found, median, late = map(float, " ".join(result.lines).split())
    yield "opening a stream from Python", f"{opening:.1f} s", f"{cold - opening:.0f} s", "-", "-"
    work = f"from a live order's last word to its result, at 15 dB ({found:.0f} of {count} found)"
    yield work, f"{median:.2f} s; 90% within {late:.2f} s", "-", "-", "-"
    yield "the longest `step` of that stream", f"{longest:.2f} s, {result.megabytes:.0f} MB", "-", "-", "-"
    yield "the same stream in a quiet room", f"{quiet:.1%} of a core", "-", "-", "-"


def name_rows(folder: Path, repeats: int) -> Iterator[Row]:
    """Each name is two words from CMUdict. One word in twenty is changed, so that it has to be guessed."""
    words, generator = [word for word in cmudict() if word.isalpha()], np.random.default_rng(0)
    pairs = generator.integers(len(words), size=(10_000, 2))
    (folder / "names").write_text(
        "".join(f"{words[a]} {words[b]}{'ix' * int(b % 10 == 0)}\n" for a, b in pairs)
    )
    (folder / "call.jsgf").write_text("#JSGF V1.0; grammar call; public <call> = call <name> {name};")
    result = _program(
        "names", folder / "call.jsgf", folder / "names", orders.utterances(_ROOT, "test")[0].audio.name
    )
    work = "`set_list` with 10,000 names, and the next result"
    yield work, f"{float(result.lines[-1]):.1f} s, {result.megabytes:.0f} MB", "-", "-", "-"


def _word_times(result: Run) -> list[np.ndarray]:
    return [np.array([(x["start"], x["end"]) for x in json.loads(line)["words"]]) for line in result.lines]


def alignment_rows(folder: Path, repeats: int) -> Iterator[Row]:
    """Clean digit strings, joined, with the built-in model."""
    task = tasks.open_task("digits", _ROOT)
    rate, hop = task.sample_rate, task.sample_rate // 100
    strings = [(x, read_mono(x.audio, rate)) for x in task.mixtures("test", Condition("clean"))]
    strings = [(x, samples[: len(samples) // hop * hop] / samples.std() / 20) for x, samples in strings]
    write_corpus(
        folder / "apart", [dataclasses.replace(x, audio=AudioArray(y, rate), clean=None) for x, y in strings]
    )
    align, runs = [*JAXASR, "align", "--format=json"], {}
    apart = _word_times(run([*align, f"--data={folder}/apart"]))
    for minutes in (6, 6, 60):  # the first run compiles
        starts = np.cumsum([0, *(len(x) for _, x in strings * 100)]) / rate
        chosen = (strings * 100)[: np.searchsorted(starts, 60 * minutes)]
        write_wav(folder / f"{minutes}/a.wav", np.concatenate([x for _, x in chosen]), rate)
        (folder / f"{minutes}/a.txt").write_text(" ".join(word for x, _ in chosen for word in x.words or ()))
        runs[minutes] = run([*align, f"--data={folder}/{minutes}"])
    expected = np.concatenate(
        [x + start for x, start in zip((apart * 100)[: len(chosen)], starts, strict=False)]
    )
    near = np.mean(np.abs(_word_times(runs[60])[0] - expected) < 0.0501)
    own = f"{runs[60]}; {near:.1%} of the boundaries within 50 ms of aligning each utterance"
    yield (
        "`align`, an hour",
        own,
        "-",
        f"six minutes: {runs[6]}",
        f"1 / {runs[60].seconds / runs[6].seconds:.1f}",
    )


def import_rows(folder: Path, repeats: int) -> Iterator[Row]:
    ours, bare = (
        median_run([sys.executable, "-c", f"import {x}"], 3 * repeats) for x in ("jaxasr.search", "jax")
    )
    yield (
        "`import jaxasr.search`",
        str(ours),
        "-",
        f"`import jax`: {bare}",
        f"1 / {ours.seconds / bare.seconds:.2f}",
    )
