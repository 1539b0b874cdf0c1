"""Audio from files and arrays, as mono float32 at a chosen rate."""

import contextlib
import dataclasses
import functools
import io
import logging
import subprocess
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, Protocol

import numpy as np
import soundfile
import soxr

from jaxasr.errors import InputError
from jaxasr.io import audio_headers
from jaxasr.io.atomic import write_file

_LOG = logging.getLogger(__name__)

MOST_CHANNELS = 256
RATES = range(1000, 768_001)
LONGEST_HOURS = 100
MOST_SAMPLES_IN_MEMORY = 2**29

SUFFIXES = frozenset(
    {f".{name.lower()}" for name in soundfile.available_formats()} - {".htk", ".mat4", ".mat5"}
    | {".sph", ".opus", ".oga", ".aif", ".pcm", ".m4a", ".webm", ".wv1", ".wv2"}
)

_BLOCK_SAMPLES = 2**19
_CANCELLED = 0.05  # of the loudest channel's power

Block = tuple[np.ndarray, int]
"""Samples [N, channels] and their rate."""


@functools.lru_cache(maxsize=1000)
def warn_once(message: str) -> None:
    """Files are often read more than once."""
    _LOG.warning("%s", message)


FILE_WARNINGS: ContextVar[Callable[[str], None]] = ContextVar("warnings", default=warn_once)
"""Told of a file that can be read, but not whole."""


class Audio(Protocol):
    """Anything that gives samples."""

    @property
    def name(self) -> str:
        """What error messages call it."""

    def load(self) -> tuple[np.ndarray, int]:
        """Samples [N, channels] and their rate."""


class RawFormat(NamedTuple):
    """Of 16-bit mono PCM in a file that has no header."""

    rate: int
    byte_order: str = "little"


class _Sequential(soundfile.SoundFile):
    """soundfile seeks after every read, which fails in a FLAC stream of unknown length."""

    def seekable(self) -> bool:
        return False


def _check_layout(name: str, rate: float, channels: int) -> None:
    if not RATES[0] <= rate <= RATES[-1]:
        raise InputError(f"{name}: the sample rate must be from {RATES[0]} to {RATES[-1]} Hz, not {rate}")
    if channels > MOST_CHANNELS:
        raise InputError(f"{name}: has {channels} channels, and the limit is {MOST_CHANNELS}")


def _joined(name: str, blocks: Iterable[Block]) -> Block:
    pieces, count, rate = [], 0, RATES[0]
    for samples, rate in blocks:  # noqa: B007 - the last one's is returned
        pieces.append(samples)
        if (count := count + samples.size) > MOST_SAMPLES_IN_MEMORY:
            raise InputError(f"{name}: has over {MOST_SAMPLES_IN_MEMORY} samples, which only `decode` takes")
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces or [np.zeros((0, 1), np.float32)]), rate


@dataclasses.dataclass(frozen=True)
class AudioFile:
    """A file, or the part of it between two times in seconds."""

    path: Path
    start: float = 0.0
    end: float | None = None
    raw: RawFormat | None = None
    channel: int | None = None  # from 1; by default all
    command: str | None = None  # a shell command whose output stands for the file

    @property
    def name(self) -> str:
        return str(self.path)

    @contextlib.contextmanager
    def _bytes(self) -> Iterator[BinaryIO]:
        if self.command is None:
            with self.path.open("rb") as file:
                yield file if file.seekable() else io.BytesIO(file.read())
            return
        with tempfile.TemporaryFile() as output:
            result = subprocess.run(
                self.command, shell=True, stdin=subprocess.DEVNULL, stdout=output, stderr=subprocess.PIPE
            )
            if result.returncode:
                said = result.stderr.decode(errors="replace").strip()[-200:]
                raise InputError(f"{self.name}: the command failed with status {result.returncode}: {said}")
            yield output

    def _opened(self, file: BinaryIO) -> soundfile.SoundFile:
        size, _, head = file.seek(0, io.SEEK_END), file.seek(0), file.read(1024)
        source: Any = audio_headers.Unnamed(file)
        options: dict[str, Any] = {}
        if self.raw and not audio_headers.has_header(head) and self.path.suffix.lower() != ".mp3":
            options = {"format": "RAW", "subtype": "PCM_16", "channels": 1}
            options |= {"samplerate": self.raw.rate, "endian": self.raw.byte_order}
        elif cause := "the file is empty" if not size else audio_headers.why_unreadable(head, self.name):
            raise InputError(f"{self.name}: is not readable audio: {cause}")
        elif self.path.suffix.lower() in (".raw", ".pcm") and not audio_headers.has_header(head):
            raise InputError(
                f"{self.name}: has no header; pass --raw_rate, and --byte_order if it is big-endian"
            )
        elif payload := audio_headers.payload(file, head):
            if head.startswith(b"RIFF") and audio_headers.is_unknown(payload.declared):
                source = audio_headers.EndlessWav(file, payload.start, size)
            elif size + 1 < payload.start + payload.declared:
                share = max(0, size - payload.start) / payload.declared
                FILE_WARNINGS.get()(f"{self.name}: is truncated, to {share:.0%} of what its header says")
        file.seek(0)
        try:
            return _Sequential(source, **options)
        except soundfile.LibsndfileError as error:
            hint = (
                "It may be truncated."
                if audio_headers.has_header(head)
                else "For headerless PCM, pass --raw_rate."
            )
            raise InputError(f"{self.name}: is not readable audio: {error.error_string} {hint}") from error

    def _read(self, file: soundfile.SoundFile) -> Iterator[Block]:
        rate = file.samplerate
        _check_layout(self.name, rate, file.channels)
        if self.channel and self.channel > file.channels:
            raise InputError(
                f"{self.name}: has {file.channels} channel(s), so there is no channel {self.channel}"
            )
        longest, position = LONGEST_HOURS * 3600 * rate, round(self.start * rate)
        if position:
            if position >= file.frames:
                raise InputError(f"{self.name}: ends before {self.start} s, where a segment starts")
            file.seek(position)
        last = file.frames if self.end is None else min(file.frames, round(self.end * rate))
        if longest < last - position and file.frames < 2**62:
            raise InputError(f"{self.name}: claims to be longer than the limit of {LONGEST_HOURS} hours")
        while position < last:
            samples = file.read(
                min(last - position, _BLOCK_SAMPLES // file.channels), "float32", always_2d=True
            )
            if not len(samples):
                if file.frames < 2**62 and file.format != "MP3":
                    FILE_WARNINGS.get()(
                        f"{self.name}: is truncated, to {position / file.frames:.0%} of what its header says"
                    )
                return
            position += len(samples)
            yield samples[:, self.channel - 1 : self.channel] if self.channel else samples, rate

    def blocks(self) -> Iterator[Block]:
        """Memory is taken for what the file holds, never for what its header claims."""
        try:
            with self._bytes() as handle, self._opened(handle) as file:
                yield from self._read(file)
        except (OSError, ValueError) as error:
            raise InputError(f"{self.name}: cannot be read: {getattr(error, 'strerror', error)}") from error
        except soundfile.LibsndfileError as error:
            raise InputError(f"{self.name}: is truncated or damaged: {error.error_string}") from error

    def load(self) -> Block:
        return _joined(self.name, self.blocks())


@dataclasses.dataclass(frozen=True, eq=False)
class AudioArray:
    """Integer or float samples, [N] or with channels on the shorter of two axes."""

    samples: np.ndarray
    rate: int
    name: str = "the array"

    def load(self) -> tuple[np.ndarray, int]:
        """Samples [N, channels] and their rate."""
        samples = np.asarray(self.samples)
        if samples.ndim not in (1, 2) or samples.dtype.kind not in "iuf":
            raise InputError(
                f"{self.name}: audio is numbers in 1 or 2 axes, not {samples.dtype}{samples.shape}"
            )
        if samples.dtype.kind in "iu":
            half_range = 2.0 ** (8 * samples.dtype.itemsize - 1)
            samples = samples / half_range - (samples.dtype.kind == "u")
        if samples.ndim == 1:
            samples = samples[:, None]
        elif samples.shape[0] < samples.shape[1]:
            samples = samples.T
        _check_layout(self.name, self.rate, samples.shape[1] * bool(samples.size))
        return samples.astype(np.float32, copy=False), self.rate


def audio_paths(folder: Path) -> list[Path]:
    """Those at any depth that are named like audio, without hidden ones such as macOS leaves."""
    named = (
        path for path in sorted(folder.rglob("*")) if path.suffix.lower() in SUFFIXES and not path.is_dir()
    )
    return [
        path for path in named if not any(part.startswith(".") for part in path.relative_to(folder).parts)
    ]


def audio_files(path: Path) -> list[AudioFile]:
    """The file itself, or those in the folder that are named like audio."""
    if not path.is_dir():
        return [AudioFile(path)]
    files = [AudioFile(file) for file in audio_paths(path)]
    if not files:
        raise InputError(f"{path}: holds no audio files")
    return files


def _checked(name: str, block: Block) -> Block:
    if block[0].size == 0:
        raise InputError(f"{name}: is empty: it holds no samples")
    if not np.isfinite(block[0]).all():
        raise InputError(f"{name}: holds NaN or infinite samples")
    return block


def read_channels(audio: Audio) -> Block:
    """Finite samples [N, channels], at least one, and their own rate."""
    return _checked(audio.name, audio.load())


def read_blocks(audio: Audio) -> Iterator[Block]:
    """The same in pieces, for audio that may be too long to hold."""
    blocks = audio.blocks() if hasattr(audio, "blocks") else iter([audio.load()])
    yield _checked(audio.name, next(blocks, (np.zeros((0, 1)), 0)))
    yield from (_checked(audio.name, block) for block in blocks)


def mixed_down(samples: np.ndarray) -> np.ndarray:
    """[N]: the mean of the channels, or the loudest if they cancel, as a miswired pair does."""
    if samples.shape[1] == 1:
        return samples[:, 0]
    mean, powers = samples.mean(axis=1), samples.var(axis=0)
    return (
        mean
        if samples.shape[1] > 2 or mean.var() >= _CANCELLED * powers.max()
        else samples[:, powers.argmax()]
    )


def resample(samples: np.ndarray, rate: int, new_rate: int) -> np.ndarray:
    return samples if rate == new_rate else soxr.resample(samples, rate, new_rate)


def read_mono(audio: Audio, rate: int) -> np.ndarray:
    """[N] at `rate`. Several channels are averaged."""
    samples, own_rate = read_channels(audio)
    return resample(mixed_down(samples), own_rate, rate)


def write_wav(path: Path, samples: np.ndarray, rate: int) -> None:
    """Writes float WAV, which neither clips loud mixtures nor adds rounding noise to quiet ones."""
    from scipy.io import wavfile  # libsndfile stamps float files with the time, so no two runs would agree

    buffer = io.BytesIO()
    wavfile.write(buffer, rate, samples.astype(np.float32))
    write_file(path, buffer.getvalue())


def write_like(path: Path, samples: np.ndarray, rate: int, original: Path) -> None:
    """Writes WAV as deep as the file `original`: 16 bits, which every tool reads, unless that had more."""
    try:
        with original.open("rb") as handle:
            subtype = soundfile.info(audio_headers.Unnamed(handle)).subtype
    except (OSError, soundfile.LibsndfileError):
        subtype = "PCM_16"  # it was headerless, or came from a command
    if subtype in ("FLOAT", "DOUBLE"):
        return write_wav(path, samples, rate)
    buffer, subtype = io.BytesIO(), subtype if subtype in ("PCM_24", "PCM_32") else "PCM_16"
    soundfile.write(buffer, samples / max(1.0, np.abs(samples).max()), rate, subtype, format="WAV")
    write_file(path, buffer.getvalue())
