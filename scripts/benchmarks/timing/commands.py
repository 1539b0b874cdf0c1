"""Comparisons of whole processes. Each takes a scratch folder, and the number of runs for a median."""

import dataclasses
import itertools
import json
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxasr.corpora import published, tasks
from jaxasr.corpora.sources import DataRoot, pocketsphinx_file
from jaxasr.corpora.task import Condition, Task
from jaxasr.features.transforms import dct_matrix
from jaxasr.io.audio import read_mono, write_wav
from jaxasr.io.kaldi import write_corpus
from jaxasr.io.utterance import Utterance
from jaxasr.metrics.word_errors import count_errors, pool
from jaxasr.models.model import Model
from jaxasr.models.storage import load_model, save_model
from scripts.benchmarks.processes import JAXASR, Run, median_run, run
from scripts.benchmarks.timing.kernels import Row

_POCKETSPHINX = sys.executable, Path(__file__).parent.with_name("run_pocketsphinx.py")
_ROOT = DataRoot.from_environment()


def _task(name: str) -> Task:
    return tasks.open_task(name, _ROOT)


def _seconds(utterance: Utterance) -> float:
    samples, rate = utterance.audio.load()
    return len(samples) / rate


def _error_rate(utterances: Sequence[Utterance], result: Run) -> float:
    heard = {name: words for name, *words in map(str.split, result.lines)}
    return pool(count_errors(u.words or (), heard[u.id]) for u in utterances).rate


def decoded(
    arguments: Sequence[Any], folder: Path, repeats: int, program: Sequence[str] = JAXASR
) -> tuple[Run, str]:
    """The decoding of the corpus in `folder`, and the time that its programs took to compile before."""
    cold, warm = (run([*program, "compile", *arguments]) for _ in range(2))
    steady = median_run([*program, "decode", *arguments, f"--data={folder}"], repeats)
    return steady, f"{cold.seconds - warm.seconds:.0f} s"


def noisy_corpus(task: Task, minutes: float, folder: Path) -> list[Utterance]:
    """Test mixtures of sets A and B at 10 dB, as many as fill the time."""
    conditions = [c for c in task.conditions("test") if c.group in "AB" and c.snr == 10]
    mixtures = (u for c in itertools.cycle(conditions) for u in task.mixtures("test", c, "full"))
    utterances: list[Utterance] = []
    seconds = 0.0
    while seconds < 60 * minutes:
        utterances.append(dataclasses.replace(next(mixtures), id=f"u{len(utterances)}", clean=None))
        seconds += _seconds(utterances[-1])
    write_corpus(folder, utterances)
    return utterances


def decoding_rows(name: str, methods: Sequence[str], folder: Path, repeats: int) -> Iterator[Row]:
    """PocketSphinx takes minutes, and runs once."""
    utterances = noisy_corpus(_task(name), 60, folder)
    words = sorted({word for utterance in _task(name).utterances("train") for word in utterance.words or ()})
    peer = run([*_POCKETSPHINX, folder, *words])
    for method in methods:
        arguments = f"--model=exp/{name}/model", f"--method={method}"
        ours, compiling = decoded(arguments, folder, repeats)
        own, other = (f"{x}, WER {_error_rate(utterances, x):.1f}" for x in (ours, peer))
        ratio = f"{peer.seconds / ours.seconds:.1f}"
        yield f"`{method}`, an hour of {name}", own, compiling, f"PocketSphinx: {other}", ratio


def with_more_gaussians(model: Model) -> Model:
    """A generated model for timing: 5,250 states of four Gaussians, of which none is shared.

    Each of the model's own is split, and some states are repeated to make up the number.
    """
    own, generator = model.parts["speech"], np.random.default_rng(0)
    states = np.arange(5250) % len(own["state_frames"])
    speech = {name: x[:, states].repeat(4, axis=0) if x.ndim > 1 else x[states] for name, x in own.items()}
    shifts = (
        0.3
        * generator.standard_normal(speech["cepstral_variances"].shape)
        * speech["cepstral_variances"] ** 0.5
    )
    speech["means"] += (shifts @ dct_matrix(model.front_end.cepstra, model.front_end.bands)).astype(
        np.float32
    )
    return dataclasses.replace(model, parts={"mfcc": model.parts["mfcc"], "speech": speech})


def vocabulary_rows(folder: Path, repeats: int) -> Iterator[Row]:
    """The clean prompts for development and test."""
    task = _task("prompts")
    utterances = [u for split in ("dev", "test") for u in task.mixtures(split, Condition("clean"))]
    write_corpus(folder, utterances)
    seconds = sum(map(_seconds, utterances))
    run([*JAXASR, "import", "en-us", f"--out={folder}/en-us"])
    save_model(with_more_gaussians(load_model(folder / "en-us")), folder / "generated")
    files, work = (
        (f"--lexicon={task.lexicon}", f"--lm={task.language_model}"),
        f"5,000 words, {seconds / 60:.0f} min",
    )

    peer = run([*_POCKETSPHINX, *files, folder])
    # On the development prompts, that narrower beam still makes fewer errors than PocketSphinx.
    for method in ("baseline", "baseline:active_states=2048"):
        ours, compiling = decoded([*files, f"--model={folder}/en-us", f"--method={method}"], folder, repeats)
        own, other = (f"{x}, WER {_error_rate(utterances, x):.1f}" for x in (ours, peer))
        ratio = f"{peer.seconds / ours.seconds:.1f}"
        yield f"`{method}`, {work}", own, compiling, f"PocketSphinx: {other}", ratio
    ours, compiling = decoded(
        [*files, f"--model={folder}/generated", "--method=mft-snr:active_states=2048"], folder, repeats
    )
    yield (
        f"`mft-snr:active_states=2048`, {work}, 21,000 Gaussians",
        str(ours),
        compiling,
        "real time",
        f"{seconds / ours.seconds:.1f}",
    )


def _importing_jax(repeats: int) -> Run:
    return median_run([sys.executable, "-c", "import jax"], 3 * repeats)


def trigram_rows(folder: Path, repeats: int) -> Iterator[Row]:
    """en-us under the whole of its trigram. The first run builds the search tables and compiles."""
    sentences = published.book_sentences(_ROOT, "test")
    write_corpus(folder / "data", some := sentences[:: len(sentences) // 64][:64])
    run([*JAXASR, "import", "en-us", f"--out={folder}/en-us"])
    decode = [*JAXASR, "decode", f"--model={folder}/en-us", f"--lm={pocketsphinx_file('en-us.lm.bin')}"]
    cold, second = (run([*decode, f"--data={folder}/data"]) for _ in range(2))
    work, seconds = "en-us under its trigram", sum(map(_seconds, some))
    ratio = f"{seconds / second.seconds:.1f}"
    yield f"{work}, 64 sentences", str(second), f"first run: {cold}", "real time", ratio
    run(one := [*decode, some[0].audio.name])
    ours, bare = median_run(one, repeats), _importing_jax(repeats)
    yield (
        f"{work}, one file",
        str(ours),
        "-",
        f"`import jax`: {bare}",
        f"1 / {ours.seconds / bare.seconds:.1f}",
    )


def short_file_rows(folder: Path, repeats: int) -> Iterator[Row]:
    task = _task("digits")
    utterance = next(u for u in task.mixtures("test", Condition("clean")) if len(u.words or ()) == 4)
    write_wav(folder / "short.wav", read_mono(utterance.audio, task.sample_rate), task.sample_rate)
    decode = [*JAXASR, "decode", folder / "short.wav"]
    cold = run(decode)
    ours, bare = median_run(decode, 3 * repeats), _importing_jax(repeats)
    if tuple(ours.lines[0].split()[1:]) != utterance.words:
        raise RuntimeError(f"heard {ours.lines[0]}, not {utterance.words}")
    compiling, ratio = f"{cold.seconds - ours.seconds:.0f} s", f"1 / {ours.seconds / bare.seconds:.1f}"
    yield "`decode`, one short file", str(ours), compiling, f"`import jax`: {bare}", ratio
    yield (
        "the same, with an empty cache",
        str(cold),
        "included",
        "the same",
        f"1 / {cold.seconds / bare.seconds:.1f}",
    )


def first_corpus_rows(folder: Path, repeats: int) -> Iterator[Row]:
    write_corpus(folder / "data", _task("an4").utterances("test"))
    decode = [*JAXASR, "decode", "--model=exp/an4/model", f"--data={folder}/data"]
    cold, second = run(decode), median_run(decode, repeats)
    ratio = f"1 / {cold.seconds / second.seconds:.1f}"
    yield (
        "`decode`, an4's test set, with an empty cache",
        str(cold),
        "included",
        f"the second run: {second}",
        ratio,
    )


def growth_rows(folder: Path, repeats: int) -> Iterator[Row]:
    """The same utterances once and ten times. With 300, one copy fills all that `decode` reads ahead."""
    some = _task("digits").utterances("train")[::2]
    for copies in (1, 10):
        write_corpus(
            folder / str(copies),
            (dataclasses.replace(u, id=f"{u.id}-{i}") for u in some for i in range(copies)),
        )
    for command in (
        ["decode", "--model=exp/digits/model", "--method=vts"],
        ["train", "--methods=baseline", "--gaussians=1", f"--out={folder}/model"],
    ):
        # The first run of each size compiles, since training fits its padded lengths to the corpus.
        small, large = (
            [run([*JAXASR, *command, f"--data={folder}/{n}"]) for _ in range(2)][1] for n in (1, 10)
        )
        time, memory = large.seconds / small.seconds, large.megabytes / small.megabytes
        ratios = f"1 / {time:.1f}, in {memory:.2f} times the memory"
        yield (
            f"`{command[0]}`, {10 * len(some)} utterances",
            str(large),
            "-",
            f"a tenth of them: {small}",
            ratios,
        )


def training_rows(folder: Path, repeats: int) -> Iterator[Row]:
    """Once, with an empty cache."""
    write_corpus(folder / "data", (task := _task("an4")).utterances("train"))
    files = f"--data={folder}/data", f"--lexicon={task.lexicon}", f"--out={folder}/model"
    yield "`train`, an4's 37 min", str(run([*JAXASR, "train", *files])), "included", "-", "-"


def sweep_rows(folder: Path, repeats: int) -> Iterator[Row]:
    utterances = noisy_corpus(_task("digits"), 1, folder)
    shared, thresholds = ["--model=exp/digits/model", f"--data={folder}"], range(-2, 14)
    sweep = [*JAXASR, "sweep", *shared, "--method=mft-vq", f"--out={folder}"]
    sweep.append(f"--grid=threshold={','.join(map(str, thresholds))}")
    cold, swept = run(sweep), median_run(sweep, repeats)
    _, *decodes = (
        run([*JAXASR, "decode", *shared, f"--method=mft-vq:threshold={t}"]) for t in [0, *thresholds]
    )
    for decode, point in zip(decodes, json.loads((folder / "sweep.json").read_text())["points"], strict=True):
        if _error_rate(utterances, decode) != point["wer"]:
            raise RuntimeError(f"the sweep and the decode disagree at {point['settings']}")
    separate, compiling = sum(decode.seconds for decode in decodes), f"{cold.seconds - swept.seconds:.0f} s"
    ratio = f"{separate / swept.seconds:.1f}"
    yield "`sweep`, 16 thresholds, 1 min", str(swept), compiling, f"16 decodes: {separate:.1f} s", ratio
