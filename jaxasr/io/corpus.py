"""Corpora on disk: Kaldi data directories and Sphinx file lists."""

import dataclasses
import math
import re
import urllib.parse
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from jaxasr.errors import InputError, OnError, stop
from jaxasr.io.atomic import write_file
from jaxasr.io.audio import Audio, AudioArray, AudioFile, read_mono, write_wav
from jaxasr.io.text import numbered_lines
from jaxasr.io.transcripts import read_transcripts

_AUDIO_SUFFIXES = (".wav", ".sph", ".flac", ".WAV", ".SPH")


@dataclasses.dataclass(frozen=True)
class Utterance:
    id: str
    audio: Audio
    words: tuple[str, ...] | None = None
    speaker: str | None = None
    clean: Audio | None = None  # the speech alone, where the audio is a mixture that we know the parts of
    group: str = ""  # nothing is pooled across groups, such as the conditions of a benchmark
    place: str = dataclasses.field(default="", compare=False)  # of its transcript

    @property
    def described(self) -> str:
        return f"{self.place}: {self.id}" if self.place else self.id


def file_utterance(path: Path) -> Utterance:
    """A file's id is its name without the extension; an id is one field, so spaces become `_`."""
    return Utterance(re.sub(r"\s", "_", path.stem), AudioFile(path))


def output_path(folder: Path, utterance_id: str, suffix: str) -> Path:
    """A file of its own in `folder`, whatever characters the id has."""
    escaped = re.sub(
        r"[^\w.+-]|^\.", lambda match: urllib.parse.quote(match[0], "").replace(".", "%2E"), utterance_id
    )
    return folder / (escaped + suffix)


def read_corpus(path: Path, on_error: OnError = stop) -> list[Utterance]:
    """Reads a Kaldi data directory, or a Sphinx `.fileids` file, in the order of its lines."""
    if path.is_dir():
        if not (path / "wav.scp").exists():
            raise InputError(f"{path}: has no wav.scp, so it is not a Kaldi data directory")
        utterances = _read_kaldi(path, on_error)
    elif path.suffix == ".fileids":
        utterances = _read_sphinx(path)
    else:
        cause = "is neither a Kaldi data directory nor a .fileids file" if path.exists() else "does not exist"
        raise InputError(f"{path}: {cause}")
    if not utterances:
        raise InputError(f"{path}: lists no usable utterances")
    return utterances


def _read_table(path: Path, on_error: OnError) -> dict[str, tuple[str, str]]:
    """For each key, its place in the file and the rest of its line. A missing file is empty."""
    table: dict[str, tuple[str, str]] = {}
    for place, line in numbered_lines(path) if path.exists() else ():
        key, *rest = line.split(maxsplit=1)
        if not rest:
            on_error(InputError(f"{place}: nothing follows the id {key}"))
        elif key in table:
            on_error(InputError(f"{place}: the id {key} is used twice"))
        else:
            table[key] = place, rest[0]
    return table


def _read_scp(path: Path, on_error: OnError) -> dict[str, AudioFile]:
    files = {}
    for key, (place, value) in _read_table(path, on_error).items():
        if value.endswith("|"):
            on_error(InputError(f"{place}: is a command, and commands are not run; give the path of a file"))
            continue
        # Kaldi resolves against the working directory; a directory that was moved whole, against itself.
        file = Path(value[1:-1] if value[0] == value[-1] == '"' else value)
        beside = path.parent / file
        files[key] = AudioFile(beside if not file.is_absolute() and beside.exists() else file)
    return files


def _read_segments(path: Path, files: dict[str, AudioFile], on_error: OnError) -> dict[str, AudioFile]:
    segments = {}
    for key, (place, value) in _read_table(path, on_error).items():
        try:
            recording, *times = value.split()
            start, end = map(float, times)
            if not 0 <= start < (math.inf if end == -1 else end) or end == math.inf:
                raise ValueError
            segments[key] = AudioFile(files[recording].path, start, None if end == -1 else end)
        except ValueError:
            on_error(InputError(f"{place}: expected `utterance recording start end`, with 0 <= start < end"))
        except KeyError:
            on_error(InputError(f"{place}: the recording {recording} is not in wav.scp"))
    return segments


def _read_kaldi(folder: Path, on_error: OnError) -> list[Utterance]:
    audio = _read_scp(folder / "wav.scp", on_error)
    if (folder / "segments").exists():
        audio = _read_segments(folder / "segments", audio, on_error)
    places: dict[str, str] = {}
    words = (
        read_transcripts(folder / "text", sphinx=False, places=places) if (folder / "text").exists() else {}
    )
    for orphan in [key for key in words if key not in audio]:
        on_error(InputError(f"{places[orphan]}: the utterance {orphan} has no audio"))
    speakers = {key: value for key, (_, value) in _read_table(folder / "utt2spk", on_error).items()}
    clean = _read_scp(folder / "clean.scp", on_error)
    return [
        Utterance(key, file, words.get(key), speakers.get(key), clean.get(key), place=places.get(key, ""))
        for key, file in audio.items()
    ]


def _read_sphinx(fileids: Path) -> list[Utterance]:
    transcription = fileids.with_suffix(".transcription")
    places: dict[str, str] = {}
    words = read_transcripts(transcription, sphinx=True, places=places) if transcription.exists() else {}
    roots = (fileids.resolve().parent.parent / "wav", fileids.parent / "wav", fileids.parent)
    utterances = []
    for _, line in numbered_lines(fileids):
        candidates = [root / (line + suffix) for root in roots for suffix in _AUDIO_SUFFIXES]
        file = next((path for path in candidates if path.exists()), candidates[0])
        name, speaker = Path(line).name, Path(line).parent.name or None
        key = name if name in words else line
        utterances.append(
            Utterance(name, AudioFile(file), words.get(key), speaker, place=places.get(key, ""))
        )
    return utterances


def write_corpus(folder: Path, utterances: Iterable[Utterance]) -> None:
    """Writes a Kaldi data directory. Whole files are listed where they are; other audio is written out."""
    tables: dict[str, list[str]] = {"text": [], "utt2spk": [], "clean.scp": [], "segments": [], "wav.scp": []}
    by_speaker = defaultdict(list)

    def stored(audio: Audio, subfolder: str, name: str) -> Path:
        if isinstance(audio, AudioFile) and audio == AudioFile(audio.path):
            return audio.path.resolve()
        rate = audio.rate if isinstance(audio, AudioArray) else audio.load()[1]
        path = output_path(folder.resolve() / subfolder, name, ".wav")
        write_wav(path, read_mono(audio, rate), rate)
        return path

    for utterance in utterances:
        name = utterance.id
        tables["wav.scp"].append(f"{name} {stored(utterance.audio, 'wav', name)}")
        tables["utt2spk"].append(f"{name} {utterance.speaker or name}")
        by_speaker[utterance.speaker or name].append(name)
        if utterance.words is not None:
            tables["text"].append(" ".join([name, *utterance.words]))
        if utterance.clean is not None:
            tables["clean.scp"].append(f"{name} {stored(utterance.clean, 'clean', name)}")
    # wav.scp goes last: without it, an interrupted directory is not mistaken for a whole one.
    tables = {"spk2utt": [" ".join([speaker, *names]) for speaker, names in by_speaker.items()], **tables}
    for file, lines in tables.items():
        if lines:
            write_file(folder / file, "".join(f"{line}\n" for line in lines))
        else:
            (folder / file).unlink(missing_ok=True)
