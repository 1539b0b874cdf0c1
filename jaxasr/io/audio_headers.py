"""What libsndfile does not tell of a file's header: false lengths, and why it cannot read some."""

import re
import shlex
import struct
from typing import BinaryIO, NamedTuple

_UNKNOWN_LENGTH = 0x7FFF0000  # tools that write into a pipe put about 2 or 4 GB, or nothing
_MOST_CHUNKS = 1000
_MAGIC = re.compile(rb"RIF[FX]|RF64|riff|fLaC|OggS|NIST_1A|FORM|caff|\.snd|ID3|....ftyp", re.DOTALL)
_CONVERTERS = (
    (rb"NIST_1A.*(shorten|wavpack)", "SPHERE with compressed samples", "sph2pipe -f wav {} out.wav"),
    (rb"....ftyp", "M4A or MP4", "ffmpeg -i {} out.wav"),
    (rb"\x1aE\xdf\xa3", "WebM or Matroska", "ffmpeg -i {} out.wav"),
    (rb"#!AMR|0&\xb2u|\xff[\xf1\xf9]", "AMR, WMA or AAC", "ffmpeg -i {} out.wav"),
)


class Payload(NamedTuple):
    start: int
    declared: int  # bytes


def has_header(head: bytes) -> bool:
    return bool(_MAGIC.match(head))


def why_unreadable(head: bytes, name: str) -> str | None:
    """For a kind of file that needs converting first, from its first kilobyte."""
    for pattern, kind, command in _CONVERTERS:
        if re.match(pattern, head, re.DOTALL):
            return f"it is {kind}; convert it with `{command.format(shlex.quote(name))}`"
    return None


def payload(file: BinaryIO, head: bytes) -> Payload | None:
    """Where a WAV or SPHERE file says that its samples lie."""
    if head.startswith(b"NIST_1A"):
        fields = dict(re.findall(rb"\n(\w+) -i (\d{1,18})", head))
        count, width, channels = (
            int(fields.get(x, 1)) for x in (b"sample_count", b"sample_n_bytes", b"channel_count")
        )
        return Payload(1024, count * width * channels)
    position = 12
    for _ in range(_MOST_CHUNKS * (head[:4] + head[8:12] == b"RIFFWAVE")):
        file.seek(position)
        if len(chunk := file.read(8)) < 8:
            break
        name, size = struct.unpack("<4sI", chunk)
        if name == b"data":
            return Payload(position + 8, size)
        position += 8 + size + size % 2
    return None


def is_unknown(declared: int) -> bool:
    return not declared or declared >= _UNKNOWN_LENGTH


class Unnamed:
    """A file without its name, from which soundfile would guess the format."""

    def __init__(self, file: BinaryIO) -> None:
        self.seek, self.tell, self.read = file.seek, file.tell, file.read


class EndlessWav:
    """A WAV file whose header is made to say that the samples go on to its end."""

    def __init__(self, file: BinaryIO, start: int, size: int) -> None:
        file.seek(0)
        self.seek, self.tell, self._read = file.seek, file.tell, file.read
        self._header = bytearray(file.read(start))
        for offset in (4, start - 4):
            struct.pack_into("<I", self._header, offset, min(size - offset - 4, 0xFFFFFFFF))

    def read(self, count: int) -> bytes:
        position, data = self.tell(), self._read(count)
        patch = self._header[position : position + len(data)]
        return bytes(patch) + data[len(patch) :]
