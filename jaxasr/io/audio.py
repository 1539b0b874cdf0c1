"""Audio from files and arrays, as mono float32 at a chosen rate."""

import dataclasses
import io
from pathlib import Path
from typing import Protocol

import numpy as np
import soundfile
import soxr

from jaxasr.errors import InputError
from jaxasr.io.atomic import write_file


class Audio(Protocol):
    """Anything that gives samples."""

    @property
    def name(self) -> str:
        """What error messages call it."""

    def load(self) -> tuple[np.ndarray, int]:
        """Samples [N, channels] and their rate."""


@dataclasses.dataclass(frozen=True)
class AudioFile:
    """A file, or the part of it between two times in seconds."""

    path: Path
    start: float = 0.0
    end: float | None = None

    @property
    def name(self) -> str:
        return str(self.path)

    def load(self) -> tuple[np.ndarray, int]:
        """Samples [N, channels] and their rate."""
        try:
            with self.path.open("rb") as handle, soundfile.SoundFile(handle.fileno(), closefd=False) as file:
                first = round(self.start * file.samplerate)
                if first:
                    if first >= file.frames:
                        raise InputError(f"{self.name}: ends before {self.start} s, where a segment starts")
                    file.seek(first)
                count = -1 if self.end is None else round(self.end * file.samplerate) - first
                return file.read(count, dtype="float32", always_2d=True), file.samplerate
        except OSError as error:
            raise InputError(f"{self.name}: cannot be read: {error.strerror}") from error
        except soundfile.LibsndfileError as error:
            cause = "the file is empty" if self.path.stat().st_size == 0 else error.error_string
            raise InputError(f"{self.name}: is not readable audio: {cause}") from error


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
        if not self.rate > 0:
            raise InputError(f"{self.name}: the sample rate must be positive, not {self.rate}")
        if samples.dtype.kind in "iu":
            half_range = 2.0 ** (8 * samples.dtype.itemsize - 1)
            samples = samples / half_range - (samples.dtype.kind == "u")
        if samples.ndim == 1:
            samples = samples[:, None]
        elif samples.shape[0] < samples.shape[1]:
            samples = samples.T
        return samples.astype(np.float32, copy=False), self.rate


def audio_files(path: Path) -> list[AudioFile]:
    """The file itself, or those in the folder that are named like audio."""
    if not path.is_dir():
        return [AudioFile(path)]
    suffixes = {f".{name.lower()}" for name in soundfile.available_formats()} | {".sph", ".opus", ".aif"}
    files = [AudioFile(file) for file in sorted(path.rglob("*")) if file.suffix.lower() in suffixes]
    if not files:
        raise InputError(f"{path}: holds no audio files")
    return files


def read_channels(audio: Audio) -> tuple[np.ndarray, int]:
    """Finite samples [N, channels], at least one, and their own rate."""
    samples, rate = audio.load()
    if samples.size == 0:
        raise InputError(f"{audio.name}: holds no samples")
    if not np.isfinite(samples).all():
        raise InputError(f"{audio.name}: holds NaN or infinite samples")
    return samples, rate


def resample(samples: np.ndarray, rate: int, new_rate: int) -> np.ndarray:
    return samples if rate == new_rate else soxr.resample(samples, rate, new_rate)


def read_mono(audio: Audio, rate: int) -> np.ndarray:
    """[N] at `rate`. Several channels are averaged."""
    samples, own_rate = read_channels(audio)
    return resample(samples[:, 0] if samples.shape[1] == 1 else samples.mean(axis=1), own_rate, rate)


def write_wav(path: Path, samples: np.ndarray, rate: int) -> None:
    """Writes float WAV, which neither clips loud mixtures nor adds rounding noise to quiet ones."""
    from scipy.io import wavfile  # libsndfile stamps float files with the time, so no two runs would agree

    buffer = io.BytesIO()
    wavfile.write(buffer, rate, samples.astype(np.float32))
    write_file(path, buffer.getvalue())


def write_like(path: Path, samples: np.ndarray, rate: int, original: Path) -> None:
    """Writes WAV as deep as the file `original`: 16 bits, which every tool reads, unless that had more."""
    with original.open("rb") as handle:
        subtype = soundfile.info(handle).subtype
    if subtype in ("FLOAT", "DOUBLE"):
        return write_wav(path, samples, rate)
    buffer, subtype = io.BytesIO(), subtype if subtype in ("PCM_24", "PCM_32") else "PCM_16"
    soundfile.write(buffer, samples / max(1.0, np.abs(samples).max()), rate, subtype, format="WAV")
    write_file(path, buffer.getvalue())
