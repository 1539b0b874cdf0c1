"""Feeds utterances through a compiled program in batches, and gives the results back in order."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxasr import batching
from jaxasr.errors import InputError, OnError
from jaxasr.features.frontend import FrontEnd
from jaxasr.features.recording import Recording, make_recording
from jaxasr.io.audio import read_mono
from jaxasr.io.corpus import Utterance

_WINDOW_FRAMES = 60_000
"""Utterances are read ahead, and sorted by length, in windows of this much audio."""

LONGEST_SECONDS = 600


class Loaded(NamedTuple):
    utterance: Utterance
    recording: Recording
    source_frames: np.ndarray  # for each frame of the recording, the frame of the audio that it was


def load(front_end: FrontEnd, utterance: Utterance, with_clean: bool) -> Loaded:
    """Reads one utterance, and its clean speech if asked."""
    name, rate = utterance.audio.name, front_end.sample_rate
    samples, clean = read_mono(utterance.audio, rate), None
    if len(samples) < front_end.window:
        raise InputError(f"{name}: is shorter than one frame ({1000 * front_end.window // rate} ms)")
    if len(samples) > LONGEST_SECONDS * rate:
        raise InputError(f"{name}: is longer than {LONGEST_SECONDS} s; cut it up with a `segments` file")
    if with_clean:
        if utterance.clean is None:
            raise InputError(f"{name}: an oracle method needs its clean speech; `jaxasr mix` keeps it")
        clean = read_mono(utterance.clean, rate)
        if len(clean) != len(samples):
            raise InputError(f"{utterance.clean.name}: is not as long as its mixture {name}")
    return Loaded(utterance, *make_recording(front_end, samples, clean))


def _read_window(
    front_end: FrontEnd, utterances: Iterator[Utterance], with_clean: bool
) -> list[Loaded | InputError]:
    window: list[Loaded | InputError] = []
    frames = 0
    while frames < _WINDOW_FRAMES and (utterance := next(utterances, None)):
        try:
            window.append(loaded := load(front_end, utterance, with_clean))
            frames += front_end.frames_in(len(loaded.recording.samples))
        except InputError as error:
            window.append(error)
    return window


def _run_window(front_end: FrontEnd, window: list[Loaded], program: Callable[[Recording], Any]) -> list[Any]:
    buckets = defaultdict(list)
    for index in sorted(range(len(window)), key=lambda index: int(window[index].recording.length)):
        buckets[front_end.frames_in(len(window[index].recording.samples))].append(index)
    pending = []
    for frames, indices in buckets.items():
        rows = batching.batch_size(frames)
        for first in range(0, len(indices), rows):
            members = indices[first : first + rows]
            pending.append((members, program(batching.stack([window[i].recording for i in members], rows))))
    results: list[Any] = [None] * len(window)
    for members, batch in pending:
        leaves, structure = jax.tree.flatten(jax.device_get(batch))
        for row, index in enumerate(members):
            results[index] = jax.tree.unflatten(structure, [leaf[row] for leaf in leaves])
    return results


def run(
    front_end: FrontEnd,
    utterances: Iterable[Utterance],
    program: Callable[[Recording], Any],
    on_error: OnError,
    with_clean: bool = False,
) -> Iterator[tuple[Loaded, Any]]:
    """Yields each readable utterance with its row of `program(batch)`. Reading overlaps with computing."""
    remaining = iter(utterances)
    with ThreadPoolExecutor(max_workers=1) as reader:
        ahead = reader.submit(_read_window, front_end, remaining, with_clean)
        while window := ahead.result():
            ahead = reader.submit(_read_window, front_end, remaining, with_clean)
            results = iter(_run_window(front_end, [x for x in window if isinstance(x, Loaded)], program))
            for entry in window:
                if isinstance(entry, InputError):
                    on_error(entry)
                else:
                    yield entry, next(results)
