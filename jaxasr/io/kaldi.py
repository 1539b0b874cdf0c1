"""Kaldi data directories."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from jaxasr.errors import InputError, OnError
from jaxasr.io.atomic import write_file
from jaxasr.io.audio import Audio, AudioArray, AudioFile, read_mono, write_wav
from jaxasr.io.text import numbered_lines
from jaxasr.io.transcripts import read_transcripts
from jaxasr.io.utterance import Utterance, located, output_path

_Files = dict[str, tuple[str, AudioFile]]
"""For each id, where it is listed and its audio."""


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


def _read_scp(path: Path, on_error: OnError, allow_pipes: bool) -> _Files:
    files = {}
    for key, (place, value) in _read_table(path, on_error).items():
        if value.endswith("|"):
            if allow_pipes:
                files[key] = place, AudioFile(Path(place), command=value[:-1])
            else:
                on_error(InputError(f"{place}: is a command; if you trust it, pass --allow_pipes"))
            continue
        # Kaldi resolves against the working directory; a directory that was moved whole, against itself.
        name = value[1:-1] if value[0] == value[-1] == '"' else value
        files[key] = place, AudioFile(located(name, [path.parent, Path()]))
    return files


def _read_segments(path: Path, files: _Files, on_error: OnError) -> _Files:
    segments = {}
    for key, (place, value) in _read_table(path, on_error).items():
        try:
            recording, *times = value.split()
            start, end = map(float, times)
            if not 0 <= start < (math.inf if end == -1 else end) or end == math.inf:
                raise ValueError
            segments[key] = (
                place,
                dataclasses.replace(files[recording][1], start=start, end=None if end == -1 else end),
            )
        except ValueError:
            on_error(InputError(f"{place}: expected `utterance recording start end`, with 0 <= start < end"))
        except KeyError:
            on_error(InputError(f"{place}: the recording {recording} is not in wav.scp"))
    return segments


def read_kaldi(folder: Path, on_error: OnError, allow_pipes: bool) -> list[Utterance]:
    audio = _read_scp(folder / "wav.scp", on_error, allow_pipes)
    if (folder / "segments").exists():
        audio = _read_segments(folder / "segments", audio, on_error)
    places: dict[str, str] = {}
    words = (
        read_transcripts(folder / "text", sphinx=False, places=places, on_error=on_error)
        if (folder / "text").exists()
        else {}
    )
    for orphan in [key for key in words if key not in audio]:
        on_error(InputError(f"{places[orphan]}: the utterance {orphan} has no audio"))
    speakers = {key: value for key, (_, value) in _read_table(folder / "utt2spk", on_error).items()}
    clean = {key: file for key, (_, file) in _read_scp(folder / "clean.scp", on_error, allow_pipes).items()}
    return [
        Utterance(
            key,
            file,
            words.get(key),
            speakers.get(key),
            clean.get(key),
            place=places.get(key, ""),
            listed_at=place,
        )
        for key, (place, file) in audio.items()
    ]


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
