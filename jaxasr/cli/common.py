"""What the commands share: failure reports, JAX's set-up, progress bars and a few flags."""

import contextlib
import logging
import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypeVar

from absl import flags

from jaxasr.corpora.sources import GITHUB, DataRoot
from jaxasr.errors import InputError

_T = TypeVar("_T")
_MOST_CPU_DEVICES = 16


class Report:
    """An `OnError` that prints each failed input and lets the work go on."""

    def __init__(self) -> None:
        self.failures = 0

    def __call__(self, error: InputError) -> None:
        self.failures += 1
        print(f"skipped: {error}", file=sys.stderr)


@contextlib.contextmanager
def _shown_compiling(name: str) -> Iterator[None]:
    program = name.split()[0].rpartition(".")[2].strip("_").replace("_", " ")
    print(
        f"\r\x1b[KCompiling `{program}`, which is kept for later runs...", end="", file=sys.stderr, flush=True
    )
    try:
        yield
    finally:
        print("\r\x1b[K", end="", file=sys.stderr, flush=True)


def start_jax() -> None:
    """Makes each CPU core a device and keeps compiled programs on disk. JAX's own variables win."""
    import jax

    from jaxasr.runtime import batching, cache_folder, compilation_cache, heap

    heap.share_among_threads(batching.usable_cores())
    if "JAX_LOGGING_LEVEL" not in os.environ:
        logging.getLogger("jax").setLevel(logging.WARNING)  # the scripts log their own progress
    settings: dict[str, int | str] = {
        "jax_num_cpu_devices": min(batching.usable_cores(), _MOST_CPU_DEVICES),
        "jax_persistent_cache_min_compile_time_secs": 0,
    }
    if folder := cache_folder.for_programs():  # without one, every run compiles
        settings["jax_compilation_cache_dir"] = str(folder)
    for name, value in settings.items():
        if name.upper() not in os.environ:
            jax.config.update(name, value)
    # The commands are written for these, whatever the environment holds for the user's other programs.
    jax.config.update("jax_enable_x64", False)
    jax.config.update("jax_numpy_rank_promotion", "allow")
    jax.config.update("jax_numpy_dtype_promotion", "standard")
    if folder and jax.config.values["jax_enable_compilation_cache"]:
        compilation_cache.keep_in(folder / cache_folder.OWN_PROGRAMS)
        compilation_cache.mend_jax_cache(folder)
    if sys.stderr.isatty():
        compilation_cache.WHILE_COMPILING.set(_shown_compiling)


def with_progress(items: Iterable[_T], total: int, description: str) -> Iterator[_T]:
    """Shows a bar on a terminal, unless the results are scrolling past on it anyway."""
    if not sys.stderr.isatty() or sys.stdout.isatty():
        yield from items
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        yield from progress.track(items, total, description=description)


def optional_path(values: flags.FlagValues, name: str) -> Path | None:
    text = values[name].value
    return Path(os.path.expanduser(text)) if text else None


def required_path(values: flags.FlagValues, name: str) -> Path:
    path = optional_path(values, name)
    if path is None:
        raise InputError(f"--{name} is required: {values[name].help}")
    return path


def define_download_flags(values: flags.FlagValues) -> None:
    flags.DEFINE_bool(
        "download", False, "Fetch missing recordings into JAXASR_DATA, or the user's cache.", values
    )
    flags.DEFINE_string("server", GITHUB, "Where --download finds the repositories' archives.", values)


def define_methods_flags(values: flags.FlagValues, default: list[str], meaning: str) -> None:
    flags.DEFINE_multi_string("methods", default, meaning, values)
    flags.DEFINE_list("only", [], "These methods, in place of those of --methods and any flagfile.", values)


def compared_methods(values: flags.FlagValues) -> list[str]:
    return values.only or [method for listed in values.methods for method in listed.split(",")]


def define_room_flag(values: flags.FlagValues) -> None:
    flags.DEFINE_string(
        "room",
        None,
        "Puts the speech in rooms: an impulse response, a folder of them, `simulated` for reverberation "
        "times of 0.2 to 1 s, or one such time, as in `simulated:0.9`.",
        values,
    )


def data_root(values: flags.FlagValues) -> DataRoot:
    return DataRoot.from_environment(values.server if values.download else None)
