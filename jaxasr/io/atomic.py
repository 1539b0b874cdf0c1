"""Writes that either happen whole or leave the old state alone."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

from jaxasr.errors import InputError


@contextlib.contextmanager
def staged(path: Path) -> Iterator[Path]:
    """Yields a temporary path to make a file or folder at; it becomes `path` if the block succeeds."""
    path = path.resolve()
    temporary = path.with_name(f".{path.stem[:64]}.{secrets.token_hex(4)}.partial{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        os.replace(temporary, path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error
    finally:
        if temporary.is_dir():
            shutil.rmtree(temporary, ignore_errors=True)
        elif temporary.exists():
            temporary.unlink()


def write_file(path: Path, content: str | bytes) -> None:
    """Writes text as UTF-8."""
    with staged(path) as temporary, temporary.open("wb") as file:
        file.write(content.encode() if isinstance(content, str) else content)
        file.flush()
        os.fsync(file.fileno())
