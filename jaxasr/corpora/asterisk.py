"""The telephone prompts of Asterisk: one speaker for each language, with transcripts."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jaxasr.corpora.sources import DataRoot
from jaxasr.errors import InputError
from jaxasr.io.audio import Audio, AudioFile
from jaxasr.io.text import numbered_lines

_SPEAKERS = {"en": "en_US_f_Allison", "fr": "fr_CA_f_June"}
_G722_RATE, _G722_BITS_PER_SECOND = 16000, 64000


@dataclasses.dataclass(frozen=True)
class G722File:
    path: Path

    @property
    def name(self) -> str:
        return str(self.path)

    @property
    def seconds(self) -> float:
        return 8 * self.path.stat().st_size / _G722_BITS_PER_SECOND

    def load(self) -> tuple[np.ndarray, int]:
        try:
            from G722 import G722
        except ImportError as error:
            raise InputError(f"{self.name}: needs a G.722 decoder; install the `prompts` extra") from error
        samples = G722(_G722_RATE, _G722_BITS_PER_SECOND).decode(self.path.read_bytes())
        return np.asarray(samples, np.float32)[:, None] / 32768, _G722_RATE


def prompts(root: DataRoot, language: str, codec: str) -> Iterator[tuple[str, Audio, str]]:
    """Each prompt's name, audio and text, from a copy of Debian's `usr/share` in the root or the system's."""
    package = f"asterisk-core-sounds-{language}"
    for share in (root.path / "usr/share", Path("/usr/share")):
        texts = share / "doc" / package / f"core-sounds-{language}.txt.gz"
        sounds = share / "asterisk/sounds" / _SPEAKERS[language]
        if texts.is_file() and any(sounds.glob(f"*.{codec}")):
            break
    else:
        raise InputError(
            f"the Asterisk prompts are missing: install Debian's {package} and {package}-{codec}, or unpack "
            f"them into {root.path}"
        )
    for _, line in numbered_lines(texts):
        name, _, text = line.partition(":")
        if not line.startswith(";") and (path := sounds / f"{name}.{codec}").is_file():
            yield name.replace("/", "-"), G722File(path) if codec == "g722" else AudioFile(path), text
