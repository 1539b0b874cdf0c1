"""Keeps compiled programs on disk under their names and shapes, so that a second run need not trace them.

JAX's own cache is looked up by the traced program, and tracing takes longer than decoding a short file.
"""

import contextlib
import functools
import gc
import hashlib
import itertools
import logging
import os
import pickle
import platform
import re
import threading
import warnings
import weakref
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from types import EllipsisType
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable
from jax.experimental.compilation_cache import compilation_cache as jax_cache

from jaxasr.runtime import cache_folder, code_digest, heap

_LOG = logging.getLogger(__name__)
_folder: Path | EllipsisType | None = ...  # until it is chosen
_COMPILING = threading.Lock()
_UNSTABLE = (" at 0x", "<locals>", "<lambda>", "...")  # in a description that may not tell programs apart

_CALLERS_SETTINGS = (
    "jax_enable_x64",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
    "jax_default_device",
)
"""Those that shape a program, and that a caller's code may have set."""

_MOST_MEMORY_MAPS = 45_000  # the usual limit is 65,530

FULL_OPTIMISATION = 2
_LEVEL, _MAY_COMPILE = ContextVar("level", default=FULL_OPTIMISATION), ContextVar("may compile", default=True)

WHILE_COMPILING: ContextVar[Callable[[str], contextlib.AbstractContextManager[Any]]] = ContextVar(
    "while compiling", default=contextlib.nullcontext
)
"""Is given each program's name, and may show it."""

NEEDS: ContextVar[list[int] | None] = ContextVar("needs", default=None)
"""Is told the bytes that each program needs on a device, when it is called."""


class NotCompiled(Exception):
    """See `without_compiling`."""


@contextlib.contextmanager
def setting(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    previous = variable.set(value)
    try:
        yield
    finally:
        variable.reset(previous)


def without_compiling() -> contextlib.AbstractContextManager[None]:
    """Within it, a kept program that is neither in memory nor on disk raises `NotCompiled`."""
    return setting(_MAY_COMPILE, False)


def optimising(level: int) -> contextlib.AbstractContextManager[None]:
    """For a short job on a CPU, missing programs are compiled with less care.

    Level 1 takes half the time. Level 0 takes a sixth or less, and its programs run five times as long.
    """
    return setting(_LEVEL, level if jax.default_backend() == "cpu" else FULL_OPTIMISATION)


def keep_in(folder: Path | None) -> None:
    """Like JAX's cache, the folder holds code that will be run, so it must be the user's own."""
    global _folder
    _folder = folder


def _usual_folder() -> Path | None:
    """That of the commands, unless the caller's code has turned JAX's cache off or set up its own."""
    settings = jax.config.values
    is_callers = settings["jax_compilation_cache_dir"] and "JAX_COMPILATION_CACHE_DIR" not in os.environ
    if is_callers or not settings["jax_enable_compilation_cache"]:
        return None
    return (parent := cache_folder.for_programs()) and parent / cache_folder.OWN_PROGRAMS


def folder() -> Path | None:
    global _folder
    if isinstance(_folder, EllipsisType):
        _folder = _usual_folder()
    return _folder


@functools.cache
def _note_unwritable(folder: Path) -> None:
    _LOG.warning("%s: cannot be written, so new programs are compiled on every run", folder)


def mend_jax_cache(folder: Path) -> None:
    """Takes over JAX's warnings about its cache in `folder`, which would come for each program on every run.

    JAX never overwrites an entry, so one that cannot be read is deleted, and JAX then stores it afresh.
    """
    show = warnings.showwarning

    def handle(message: Warning | str, *where: Any, **more: Any) -> None:
        fault = re.match(
            r"Error (reading|writing) persistent compilation cache entry for '(.*?)'", str(message)
        )
        if fault is None:
            show(message, *where, **more)
        elif fault[1] == "writing":
            _note_unwritable(folder)
        else:
            try:
                for entry in folder.iterdir():
                    if entry.name.startswith(f"{fault[2]}-"):
                        entry.unlink(missing_ok=True)
            except OSError:
                _note_unwritable(folder)

    warnings.showwarning = handle
    warnings.filterwarnings("always", "Error reading persistent compilation cache")


@functools.cache
def _circumstances() -> str:
    """All that shapes a program, besides its function and arguments."""
    variables = sorted(
        (name, value)
        for name, value in os.environ.items()
        if name.startswith(("JAX_", "XLA_", "LIBTPU_")) and name != "JAX_NUM_CPU_DEVICES"
    )
    versions = jax.__version__, jaxlib.__version__, np.__version__, platform.python_version()
    devices = [(x.id, x.device_kind, x.client.platform_version) for x in jax.local_devices()]
    return repr((code_digest.own_code(), variables, versions, devices, cache_folder.processor()))


def _store(path: Path, program: jax.stages.Compiled) -> None:
    payload, _, results = serialize_executable.serialize(program)
    used = {x for sharding in jax.tree.leaves(program.output_shardings) for x in sharding.device_set}
    content = pickle.dumps((payload, results, [x in used for x in jax.local_devices()]))
    with cache_folder.replacing(path) as file:
        file.write(hashlib.sha256(content).digest() + content)


def _load(path: Path, arguments: Any) -> Any:
    stored = path.read_bytes()
    if hashlib.sha256(stored[32:]).digest() != stored[:32]:
        raise ValueError(f"{path} is damaged")
    cache_folder.note_use(path)
    payload, results, is_used = pickle.loads(stored[32:])
    structure = jax.tree.structure((arguments, {}))
    devices = list(itertools.compress(jax.local_devices(), is_used))
    return serialize_executable.deserialize_and_load(payload, structure, results, execution_devices=devices)


def _hurried_options() -> Iterator[dict[str, Any]]:
    is_users_choice = "xla_backend_optimization_level" in os.environ.get("XLA_FLAGS", "")
    if (level := _LEVEL.get()) < FULL_OPTIMISATION and not is_users_choice:
        yield {"xla_backend_optimization_level": level, "xla_cpu_use_fusion_emitters": False}
        yield {"xla_backend_optimization_level": level}  # for an XLA that lacks the other


@contextlib.contextmanager
def _past_jax_cache() -> Iterator[None]:
    """A CPU program that was loaded from there would be stored without its machine code."""

    def use_cache(is_used: bool) -> None:
        jax.config.update("jax_enable_compilation_cache", is_used)
        jax_cache.reset_cache()

    settings = jax.config.values
    if not (settings["jax_compilation_cache_dir"] and settings["jax_enable_compilation_cache"]):
        yield
        return
    use_cache(False)
    try:
        yield
    finally:
        use_cache(True)


def _compiled_afresh(lowered: jax.stages.Lowered) -> jax.stages.Compiled:
    with _COMPILING, _past_jax_cache():
        for options in _hurried_options():
            with contextlib.suppress(jax.errors.JaxRuntimeError):
                return lowered.compile(options)
        return lowered.compile()


def _program(name: str, description: str, jitted: Callable[[], Any], arguments: Any) -> Any:
    paths = []
    if (store := folder()) and not any(mark in name + description for mark in _UNSTABLE):
        digest = hashlib.sha256(f"{_circumstances()}{name} {description}".encode()).hexdigest()[:32]
        paths = [store / f"{digest}-{level}" for level in range(FULL_OPTIMISATION, _LEVEL.get() - 1, -1)]
    for path in paths:
        # Whatever goes wrong with a stored program, compiling it again is the cure.
        with contextlib.suppress(Exception):
            return _load(path, arguments)
    if not _MAY_COMPILE.get():
        raise NotCompiled
    with WHILE_COMPILING.get()(name):
        if not paths:
            return jitted().lower(*arguments).compile() if NEEDS.get() is not None else jitted()
        program = _compiled_afresh(jitted().lower(*arguments))
    with contextlib.suppress(Exception):
        _store(paths[-1], program)
    return program


def _bytes_needed(program: Any) -> int:
    sizes = program.memory_analysis() if isinstance(program, jax.stages.Compiled) else None
    return sizes.temp_size_in_bytes + sizes.output_size_in_bytes if sizes else 0


class _Kept:
    """See `kept`."""

    def __init__(self, name: str | None, make: Callable[[], Any]) -> None:
        self._name, self._jitted, self.ready = name, functools.cache(make), dict[Any, Any]()
        self._finding = threading.Lock()
        with _COMPILING:
            _KEPT.add(self)

    def _found(self, shapes: Any, arguments: Any) -> Any:
        make_room()
        if not self._name:
            return self._jitted()
        program = _program(self._name, str(shapes) if folder() else "", self._jitted, arguments)
        heap.release()  # loading leaves tens of megabytes free, and compiling hundreds
        return program

    def __call__(self, *arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        if any(isinstance(x, jax.core.Tracer) for x in leaves):
            return self._jitted()(*arguments)
        types = tuple((jax.typeof(x), getattr(x, "sharding", None)) for x in leaves)
        shapes = structure, types, tuple(getattr(jax.config, x, None) for x in _CALLERS_SETTINGS)
        if (program := self.ready.get(key := (shapes, folder(), _LEVEL.get()))) is None:
            with self._finding:  # so that two threads do not both compile it
                self.ready[key] = program = self.ready.get(key) or self._found(shapes, arguments)
        if (needs := NEEDS.get()) is not None:
            needs.append(_bytes_needed(program))
        return program(*arguments)


_KEPT = weakref.WeakSet[_Kept]()


def kept(name: str | None, make: Callable[[], Any]) -> Callable[..., Any]:
    """Calls the jitted function that `make` gives, or the stored form of the code of that `name`."""
    return _Kept(name, make)


def make_room() -> None:
    """Drops all compiled programs when they near Linux's limit on memory maps, at which XLA aborts."""
    with contextlib.suppress(OSError):
        if Path("/proc/self/maps").read_bytes().count(b"\n") > _MOST_MEMORY_MAPS:
            with _COMPILING:
                for programs in _KEPT:
                    programs.ready.clear()
                jax.clear_caches()
            gc.collect()
