"""One recording and what is known of it."""

import dataclasses
import os
import re
import urllib.parse
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from jaxasr.io.audio import Audio, AudioFile


@dataclasses.dataclass(frozen=True)
class Utterance:
    id: str
    audio: Audio
    words: tuple[str, ...] | None = None
    speaker: str | None = None
    clean: Audio | None = None  # the speech alone, where the audio is a mixture that we know the parts of
    group: str = ""  # nothing is pooled across groups, such as the conditions of a benchmark
    place: str = dataclasses.field(default="", compare=False)  # of its transcript
    listed_at: str = dataclasses.field(default="", compare=False)  # where its audio is named

    @property
    def described(self) -> str:
        return f"{self.place}: {self.id}" if self.place else self.id


def as_id(text: str) -> str:
    """An id is one field, so spaces become `_`."""
    return re.sub(r"\s", "_", text)


def ids_of(paths: Sequence[Path], root: Path) -> list[str]:
    """Names without the extension. Where two agree, the folders join them; and then a number."""
    stems = Counter(path.stem for path in set(paths))
    inside = (path.relative_to(root) if path.is_relative_to(root) else path for path in paths)
    names = [
        path.stem if stems[path.stem] == 1 else "-".join([*path.parent.parts, path.stem]) for path in inside
    ]
    totals, seen, ids = Counter(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        ids.append(as_id(name if totals[name] == 1 else f"{name}-{seen[name]}"))
    return ids


def file_utterance(path: Path) -> Utterance:
    """A file's id is its name without the extension."""
    return Utterance(as_id(path.stem), AudioFile(path))


def output_path(folder: Path, utterance_id: str, suffix: str) -> Path:
    """A file of its own in `folder`, whatever characters the id has."""
    escaped = re.sub(
        r"[^\w.+-]|^\.", lambda match: urllib.parse.quote(match[0], "").replace(".", "%2E"), utterance_id
    )
    return folder / (escaped + suffix)


def located(name: str, roots: Sequence[Path]) -> Path:
    """The first of `roots` under which a listed file exists, or else the last. Windows paths work too."""
    spellings = dict.fromkeys([name, name.replace("\\", "/"), os.path.expanduser(name)])
    candidates = (root / spelling for spelling in spellings for root in roots)
    return next((path for path in candidates if os.path.exists(path)), roots[-1] / name)
