"""Measures jaxasr beside a reference doing the same work in the same run, and prints the ratios.

    python scripts/speed.py --digits=exp/digits/model --an4=exp/an4/model [--only=imputation,an4]

Both sides get every core. Needs the `peers` extra and the recordings (JAXASR_DATA).
"""

import dataclasses
import functools
import itertools
import json
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from absl import app, flags
from processes import JAXASR, Run, run
from sklearn.decomposition import non_negative_factorization

from jaxasr import batching
from jaxasr.acoustic.speech_model import SpeechModel
from jaxasr.cli.common import start_jax
from jaxasr.corpora import tasks
from jaxasr.corpora.sources import DataRoot
from jaxasr.corpora.task import Condition, Task
from jaxasr.evaluation.report import markdown_table
from jaxasr.evaluation.scoring import count_errors, pool
from jaxasr.features.transforms import dct_matrix
from jaxasr.io.audio import read_mono
from jaxasr.io.kaldi import write_corpus
from jaxasr.io.utterance import Utterance
from jaxasr.missing import imputation, masks
from jaxasr.model import Model, load_model, save_model
from jaxasr.nmf import factorisation

_DIGITS = flags.DEFINE_string("digits", "exp/digits/model", "A digits model with the methods to be timed.")
_AN4 = flags.DEFINE_string("an4", "exp/an4/model", "An an4 model.")
_ONLY = flags.DEFINE_list(
    "only",
    ["imputation", "nmf", "an4", "digits", "vocabulary", "sweep", "training"],
    "The comparisons to run.",
)
_METHODS = flags.DEFINE_list(
    "methods",
    ["auto", "mft-vq", "mft-learned", "mft-nmf1", "mft-nmf2", "mbfe", "algonquin", "fractal"],
    "The methods to time on digits.",
)
_MINUTES = {"an4": 60, "digits": 30}

Row = Sequence[str]
_PEER = Path(__file__).with_name("run_pocketsphinx.py")


def median_seconds(function: Callable[[], Any]) -> float:
    """Over three runs, after one that compiles."""
    times = []
    for _ in range(4):
        started = time.perf_counter()
        jax.block_until_ready(function())
        times.append(time.perf_counter() - started)
    return statistics.median(times[1:])


def imputation_rows() -> Iterator[Row]:
    """Two solver steps for every frame, stream and one of 3,628 ProSpect Gaussians."""
    generator, frames, utterances = np.random.default_rng(0), 64, jax.local_device_count()
    means, *variances = (
        generator.uniform(0.5, 2, (4, 907, 3, size)).astype(np.float32) for size in (23, 23, 13, 26)
    )
    model = SpeechModel(*jax.device_put((np.zeros((4, 907)), means, *variances, np.ones(907))))
    gaussians, shape = imputation.in_domain(model, "prospect"), (frames, 3, 23)
    mask = jax.device_put(generator.integers(-1, 2, shape))
    evidence = masks.bounds(jax.device_put(generator.normal(1, 1, shape)), mask[:, 0] == 0, mask[:, 1:])
    batch = batching.stack([evidence] * utterances, utterances)
    cost: imputation.StreamCost = functools.partial(imputation.stream_cost, iterations=2)

    per_frame = jax.vmap(jax.vmap(cost, (-1, -1, None)))
    plain = jax.jit(
        lambda g, e: jax.vmap(jax.vmap(per_frame, (None, None, 0)), (None, None, 0))(
            g.means, g.precision, e
        ).sum(axis=2)
    )
    tiled = batching.batched(lambda g, e: imputation.tiled_costs(cost, g, e, jax.numpy.int32(frames)))
    shared = batching.replicate(gaussians)
    np.testing.assert_allclose(tiled(shared, batch), plain(gaussians, batch), rtol=1e-2)
    ours, theirs = (
        median_seconds(lambda: tiled(shared, batch)),
        median_seconds(lambda: plain(gaussians, batch)),
    )
    each = 1e9 / (utterances * frames * 3 * 3628)
    yield (
        "imputation, 3,628 Gaussians",
        f"{ours * each:.0f} ns",
        f"plain `vmap`: {theirs * each:.0f} ns",
        f"{theirs / ours:.1f}",
    )


def nmf_rows() -> Iterator[Row]:
    """Ten rounds of both updates in float32, at the size of one set of the word learner's patches."""
    generator, (chunks, frames, size, count), rounds = np.random.default_rng(0), (128, 96, 1200, 100), 10
    data, start, bases = (
        0.1 + generator.random(shape, np.float32)
        for shape in [(chunks, frames, size), (chunks, frames, count), (count, size)]
    )

    def ours() -> np.ndarray:
        return factorisation.factorise(factorisation.Layout(), data, start, bases, 0.0, rounds)[1]

    def theirs() -> np.ndarray:
        flat = data.reshape(-1, size), start.reshape(-1, count).copy(), bases.copy()
        rule = {
            "init": "custom",
            "solver": "mu",
            "beta_loss": "kullback-leibler",
            "max_iter": rounds,
            "tol": 0,
        }
        return non_negative_factorization(*flat, count, **rule)[1]

    expected = theirs()
    np.testing.assert_allclose(ours(), expected / np.linalg.norm(expected, axis=1, keepdims=True), rtol=1e-3)
    own, peer = median_seconds(ours), median_seconds(theirs)
    yield (
        "KL-NMF, 12,288 x 1,200, rank 100",
        f"{own:.2f} s",
        f"scikit-learn: {peer:.2f} s",
        f"{peer / own:.1f}",
    )

    # No implementation of these updates can do without the four matrix products of each round.
    flat, activations, scratch = (
        data.reshape(-1, size),
        start.reshape(-1, count),
        np.empty((chunks * frames, size), np.float32),
    )

    def products() -> Any:
        return (
            [np.matmul(activations, bases, out=scratch) for _ in range(2)],
            flat @ bases.T,
            activations.T @ flat,
        )

    bare = rounds * median_seconds(products)
    yield (
        "the same",
        f"{own:.2f} s",
        f"its matrix products alone, in NumPy: {bare:.2f} s",
        f"{bare / own:.1f}",
    )


def training_rows(task: Task, folder: Path) -> Iterator[Row]:
    """With an empty compilation cache."""
    write_corpus(folder, task.utterances("train"))
    for index, (command, *options) in enumerate([["train", "--methods=vts"], ["learn"]]):
        arguments = [*JAXASR, command, *options, f"--data={folder}", f"--out={folder}/model{index}"]
        yield (
            f"`{' '.join([command, *options])}` on digits",
            str(run(arguments, XDG_CACHE_HOME=f"{folder}/cache{index}")),
            "-",
            "-",
        )


def noisy_corpus(task: Task, minutes: float, folder: Path) -> list[Utterance]:
    """Test mixtures of sets A and B at 10 dB, as many as fill the time."""
    conditions = [c for c in task.conditions("test") if c.group in "AB" and c.snr == 10]
    mixtures = (u for c in itertools.cycle(conditions) for u in task.mixtures("test", c, "full"))
    utterances: list[Utterance] = []
    seconds = 0.0
    while seconds < 60 * minutes:
        utterances.append(dataclasses.replace(next(mixtures), id=f"u{len(utterances)}", clean=None))
        seconds += len(read_mono(utterances[-1].audio, task.sample_rate)) / task.sample_rate
    write_corpus(folder, utterances)
    return utterances


def decoding_rows(task: Task, model: str, methods: Sequence[str], folder: Path) -> Iterator[Row]:
    utterances = noisy_corpus(task, _MINUTES[task.name], folder)
    write_corpus(folder / "warm-up", utterances[:160])

    def described(result: Run) -> str:
        heard = {name: words for name, *words in map(str.split, result.lines)}
        rate = pool(count_errors(u.words or (), heard[u.id]) for u in utterances).rate
        return f"{result}, WER {rate:.1f}"

    words = sorted({word for utterance in task.utterances("train") for word in utterance.words or ()})
    peer = run([sys.executable, _PEER, folder, *words])
    for method in methods:
        decode = [*JAXASR, "decode", f"--model={model}", f"--method={method}"]
        run([*decode, f"--data={folder / 'warm-up'}"])
        ours = run([*decode, f"--data={folder}"])
        work = f"`{method}`, {_MINUTES[task.name]} min of {task.name}"
        yield work, described(ours), f"PocketSphinx: {described(peer)}", f"{peer.seconds / ours.seconds:.1f}"


def with_more_gaussians(model: Model) -> Model:
    """A generated model for timing: each state's Gaussian is split in five, and none is shared."""
    speech, generator = dict(model.parts["speech"]), np.random.default_rng(0)
    speech |= {name: np.repeat(x, 5, axis=0) for name, x in speech.items() if x.ndim > 1}
    shifts = (
        0.3
        * generator.standard_normal(speech["cepstral_variances"].shape)
        * speech["cepstral_variances"] ** 0.5
    )
    speech["means"] += (shifts @ dct_matrix(model.front_end.cepstra, model.front_end.bands)).astype(
        np.float32
    )
    return dataclasses.replace(model, parts={"mfcc": model.parts["mfcc"], "speech": speech})


def vocabulary_rows(task: Task, folder: Path) -> Iterator[Row]:
    """The clean prompts for development and test."""
    utterances = [u for split in ("dev", "test") for u in task.mixtures(split, Condition("clean"))]
    write_corpus(folder, utterances)
    lengths = {batching.bucket(len(u.audio.load()[0]) // 160 - 1): u for u in utterances}
    write_corpus(folder / "warm-up", lengths.values())
    seconds = sum(len(u.audio.load()[0]) for u in utterances) / task.sample_rate
    run([*JAXASR, "import", "en-us", f"--out={folder / 'en-us'}"])
    save_model(with_more_gaussians(load_model(folder / "en-us")), folder / "generated")
    files = f"--lexicon={task.lexicon}", f"--lm={task.language_model}"

    def ours(model: str, method: str) -> Run:
        decode = [*JAXASR, "decode", f"--model={folder / model}", f"--method={method}", *files]
        return [run([*decode, f"--data={data}"]) for data in (folder / "warm-up", folder)][1]

    work = f"5,000 words, {seconds / 60:.0f} min"
    peer, plain = run([sys.executable, _PEER, *files, folder]), ours("en-us", "baseline")
    yield f"`baseline`, {work}", str(plain), f"PocketSphinx: {peer}", f"{peer.seconds / plain.seconds:.1f}"
    missing = ours("generated", "mft-snr")
    yield (
        f"`mft-snr`, {work}, 25,600 Gaussians",
        str(missing),
        "real time",
        f"{seconds / missing.seconds:.1f}",
    )


def sweep_rows(task: Task, folder: Path) -> Iterator[Row]:
    utterances = noisy_corpus(task, 1, folder)
    shared, thresholds = [f"--model={_DIGITS.value}", f"--data={folder}"], range(-2, 14)
    sweep = [*JAXASR, "sweep", *shared, "--method=mft-vq", f"--out={folder}"]
    sweep.append(f"--grid=threshold={','.join(map(str, thresholds))}")
    _, swept = run(sweep), run(sweep)
    _, *decodes = (
        run([*JAXASR, "decode", *shared, f"--method=mft-vq:threshold={t}"]) for t in [0, *thresholds]
    )
    for decode, point in zip(decodes, json.loads((folder / "sweep.json").read_text())["points"], strict=True):
        heard = [line.split()[1:] for line in decode.lines]
        if (
            pool(count_errors(u.words or (), words) for u, words in zip(utterances, heard, strict=True)).rate
            != point["wer"]
        ):
            raise RuntimeError(f"the sweep and the decode disagree at {point['settings']}")
    separate = sum(decode.seconds for decode in decodes)
    yield (
        "`sweep`, 16 thresholds, 1 min",
        f"{swept.seconds:.1f} s",
        f"16 decodes: {separate:.1f} s",
        f"{separate / swept.seconds:.1f}",
    )


def main(_: Sequence[str]) -> None:
    start_jax()
    task = functools.partial(tasks.open_task, root=DataRoot.from_environment())
    with tempfile.TemporaryDirectory() as scratch:
        comparisons = {
            "imputation": imputation_rows,
            "nmf": nmf_rows,
            "training": lambda: training_rows(task("digits"), Path(scratch, "training")),
            "an4": lambda: decoding_rows(task("an4"), _AN4.value, ["vts", "auto"], Path(scratch, "an4")),
            "digits": lambda: decoding_rows(
                task("digits"), _DIGITS.value, _METHODS.value, Path(scratch, "digits")
            ),
            "vocabulary": lambda: vocabulary_rows(task("prompts"), Path(scratch, "vocabulary")),
            "sweep": lambda: sweep_rows(task("digits"), Path(scratch, "sweep")),
        }
        rows = []
        for row in (row for name in _ONLY.value for row in comparisons[name]()):
            print(*row, sep="; ", file=sys.stderr)
            rows.append(row)
    print(markdown_table(["work", "jaxasr", "reference", "times faster"], rows))


if __name__ == "__main__":
    app.run(main)
