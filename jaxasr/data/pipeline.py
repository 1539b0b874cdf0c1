"""Feeds utterances through a compiled program in batches, and gives the results back in order."""

import contextvars
import functools
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxasr.data.recordings import make_recording
from jaxasr.data.segmentation import Piece, pieces
from jaxasr.errors import InputError, OnError
from jaxasr.features import bandwidth
from jaxasr.features.frontend import FrontEnd
from jaxasr.features.recording import Recording
from jaxasr.io.audio import mixed_down, read_channels, read_mono, resample
from jaxasr.io.utterance import Utterance
from jaxasr.io.warnings import warn_once
from jaxasr.runtime import batching, heap
from jaxasr.runtime.dispatch import Dispatcher, Program
from jaxasr.runtime.isolation import isolated

WINDOW_FRAMES = 40_000
"""Utterances are read ahead, and sorted by length, in windows of this much audio. Two take 50 MB."""

_BATCHES_PER_WINDOW = 6  # at least, or an accelerator's batches would be mostly spare rows

LONGEST_SECONDS = 600


class Loaded(NamedTuple):
    utterance: Utterance
    recording: Recording
    source_frames: np.ndarray  # for each frame of the recording, the frame of the audio that it was
    audio_frames: int = 0  # with the digital silence
    end_seconds: float = 0.0
    is_first: bool = True  # of the pieces of its utterance
    is_last: bool = True


Entry = Loaded | InputError


def masked_where_empty(front_end: FrontEnd, samples: np.ndarray, rate: int, name: str) -> np.ndarray:
    """For `samples` that were resampled from `rate` to the front end's. See `features.bandwidth`."""
    highest = front_end.high_hz or front_end.sample_rate / 2
    if (edge := bandwidth.empty_from(samples, front_end.sample_rate, rate, highest)) is None:
        return samples
    warn_once(
        f"{name}: is narrow-band, and the model is not; what lies above {edge:.0f} Hz is treated as missing"
    )
    return bandwidth.filled(samples, front_end.sample_rate, edge)


def _loaded(
    front_end: FrontEnd,
    utterance: Utterance,
    piece: Piece,
    fills_bands: bool,
    clean: np.ndarray | None = None,
) -> Loaded:
    name, rate = utterance.audio.name, front_end.sample_rate
    if len(piece.samples) > LONGEST_SECONDS * piece.rate:
        raise InputError(f"{name}: is longer than {LONGEST_SECONDS} s; cut it up with a `segments` file")
    samples = resample(piece.samples, piece.rate, rate)
    samples = masked_where_empty(front_end, samples, piece.rate, name) if fills_bands else samples
    if len(samples) < front_end.window:
        raise InputError(f"{name}: is shorter than one frame ({1000 * front_end.window // rate} ms)")
    if clean is not None and len(clean) != len(samples):
        raise InputError(f"{name}: is not as long as its clean speech")
    recording, frames = make_recording(front_end, samples, clean)
    first, end = round(piece.start * rate / front_end.hop), piece.start + len(piece.samples) / piece.rate
    return Loaded(
        utterance, recording, first + frames, front_end.frames_in(len(samples)), end, not first, piece.is_last
    )


def load(front_end: FrontEnd, utterance: Utterance, with_clean: bool, fills_bands: bool = True) -> Loaded:
    """Reads one utterance whole, and its clean speech if asked."""
    (samples, rate), clean = read_channels(utterance.audio, LONGEST_SECONDS), None
    if with_clean:
        if utterance.clean is None:
            raise InputError(
                f"{utterance.audio.name}: an oracle method needs its clean speech; `jaxasr mix` keeps it"
            )
        clean = read_mono(utterance.clean, front_end.sample_rate)
    return _loaded(front_end, utterance, Piece(mixed_down(samples), rate, 0.0, True), fills_bands, clean)


def load_all(
    front_end: FrontEnd,
    utterances: Iterable[Utterance],
    with_clean: bool = False,
    in_pieces: bool = False,
    fills_bands: bool = True,
) -> Iterator[Entry]:
    """Reads utterances one by one. An unreadable one keeps its place, as its error."""
    for utterance in utterances:
        try:
            if in_pieces and not with_clean:
                yield from (
                    _loaded(front_end, utterance, piece, fills_bands) for piece in pieces(utterance.audio)
                )
            else:
                yield load(front_end, utterance, with_clean, fills_bands)
        except InputError as error:
            yield error


@isolated  # it has a thread of its own, which starts with the process's settings
def _next_window(front_end: FrontEnd, entries: Iterator[Entry], least: int) -> list[Entry]:
    window, frames = [], 0
    most = max(least, _BATCHES_PER_WINDOW * batching.accelerator_frames() * jax.local_device_count())
    while frames < most and (entry := next(entries, None)):
        window.append(entry)
        frames += front_end.frames_in(len(entry.recording.samples)) if isinstance(entry, Loaded) else 0
    return window


def results(
    front_end: FrontEnd, entries: Iterable[Entry], program: Program, *options: Any, ahead: int = WINDOW_FRAMES
) -> Iterator[tuple[Entry, Any]]:
    """As `run`, but an error keeps its place, with None."""
    remaining, dispatcher = iter(entries), Dispatcher(front_end, program, *options)
    read = functools.partial(contextvars.copy_context().run, _next_window, front_end, remaining, ahead)
    with ThreadPoolExecutor(max_workers=1) as reader:
        reading = reader.submit(read)
        while window := reading.result():
            reading = reader.submit(read)
            loaded = [x for x in window if isinstance(x, Loaded)]
            rows = iter(dispatcher.run([x.recording for x in loaded], loaded))
            heap.release()  # buffers of many sizes have left holes in it
            for entry in window:
                if isinstance(entry, InputError):
                    yield entry, None
                else:
                    recording, result = next(rows)
                    yield entry._replace(recording=recording), result


def run(
    front_end: FrontEnd,
    entries: Iterable[Entry],
    program: Program,
    on_error: OnError,
    *options: Any,
    ahead: int = WINDOW_FRAMES,
) -> Iterator[tuple[Loaded, Any]]:
    """Yields each loaded utterance with its row of `program(batch)`. Reading overlaps with computing.

    A recording may come back with more padding, as its result has.
    The `options` are those of `Dispatcher`, and so many frames are read `ahead`.
    """
    for entry, result in results(front_end, entries, program, *options, ahead=ahead):
        if isinstance(entry, InputError):
            on_error(entry)
        else:
            yield entry, result


def with_speaker_history(front_end: FrontEnd, entries: Iterable[Entry], program: Program) -> Iterator[Entry]:
    """Gives each recording the sum of `program`'s results on its speaker's earlier utterances."""
    history: dict[tuple[str, str | None], Any] = {}
    for entry, statistics in results(front_end, entries, program):
        if isinstance(entry, Loaded):
            speaker = entry.utterance.group, entry.utterance.speaker
            earlier = history.get(speaker) or jax.tree.map(np.zeros_like, statistics)
            if entry.utterance.speaker:
                history[speaker] = jax.tree.map(np.add, earlier, statistics)
            entry = entry._replace(recording=entry.recording._replace(pooled=earlier))
        yield entry


def with_totals(
    front_end: FrontEnd,
    read: Callable[[], Iterable[Entry]],
    program: Program,
    key: Callable[[Utterance], Hashable],
    solve: Callable[[Any], Any] = lambda total: total,
    rounds: int = 1,
) -> Iterator[Entry]:
    """Gives each recording `solve` of the sum of `program`'s results over those with the same `key`.

    The audio is `read` once more for each round.
    """
    solved: dict[Hashable, Any] = {}

    def entries() -> Iterator[Entry]:
        for entry in read():
            if isinstance(entry, Loaded) and solved:
                entry = entry._replace(
                    recording=entry.recording._replace(pooled=solved[key(entry.utterance)])
                )
            yield entry

    for _ in range(rounds):
        totals: dict[Hashable, Any] = {}
        for loaded, statistics in run(front_end, entries(), program, lambda error: None):
            own = key(loaded.utterance)
            totals[own] = jax.tree.map(np.add, totals[own], statistics) if own in totals else statistics
        solved = {own: solve(total) for own, total in totals.items()}
    yield from entries()
