"""The one place that buckets, pads, compiles and shards functions written for one utterance."""

import contextlib
import functools
import os
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxasr.runtime import compilation_cache

_SHORT_BUCKETS = (192, 320, 448, 640)
FEW_LENGTHS = (192, 448, 960, 1664)
_LENGTHS = ContextVar[tuple[int, ...]]("lengths", default=())
_STEP = 64
_BYTES_PER_FRAME = 1 << 20  # room for a dozen arrays of scores from 21,000 Gaussians
_CPU_TURNS = 4


def bucket(frames: int) -> int:
    """The padded length for an utterance. Every distinct length compiles one program."""
    for size in _SHORT_BUCKETS:
        if frames <= size:
            return size
    while size < frames:
        size = size * 3 // 2 // _STEP * _STEP
    return size


def with_few_lengths() -> contextlib.AbstractContextManager[None]:
    """For a stream, which keeps all its programs ready. Each takes seconds to compile, and some 15 MB."""
    return compilation_cache.setting(_LENGTHS, FEW_LENGTHS)


def has_few_lengths() -> bool:
    return bool(_LENGTHS.get())


def program_length(frames: int, skips_padding: bool = False) -> int:
    """The `bucket`, except `with_few_lengths`. A program that `skips_padding` needs the fewest lengths."""
    lengths = _LENGTHS.get()[1::2] if skips_padding else _LENGTHS.get()
    return next((size for size in lengths if frames <= size), bucket(frames))


def cheapest_buckets(lengths: Sequence[int], frames_per_bucket: int) -> list[int]:
    """Padded lengths for a known corpus, where a bucket costs as much as `frames_per_bucket` of padding."""
    sizes, counts = np.unique(-(-np.asarray(lengths) // _STEP) * _STEP, return_counts=True)
    plans: list[tuple[int, list[int]]] = [(0, [])]
    for last, size in enumerate(sizes.tolist(), start=1):
        plans.append(
            min(
                (cost + frames_per_bucket + size * int(counts[first:last].sum()), [*chosen, size])
                for first, (cost, chosen) in enumerate(plans)
            )
        )
    return plans[-1][1]


def free_bytes() -> int:
    """Of the accelerator that has the least to spare."""
    every = (device.memory_stats() or {} for device in jax.local_devices())
    return min(own.get("bytes_limit", 1 << 33) - own.get("bytes_in_use", 0) for own in every)


@functools.cache
def accelerator_frames() -> int:
    """The frames that a batch may have on each device, while its program is not known. Zero on a CPU."""
    return 0 if jax.default_backend() == "cpu" else max(1, free_bytes() // _BYTES_PER_FRAME)


def batch_size(frames: int, cpu_frames_per_device: int = 0) -> int:
    """Utterances per batch, over all devices. A CPU is fastest on the little that stays in cache."""
    return max(1, (accelerator_frames() or cpu_frames_per_device) // frames) * jax.local_device_count()


def turns() -> int:
    """The utterances that a device may take one after another in one call.

    CPU devices wait for each other after every call, and a longer call evens out their work.
    """
    return 1 if accelerator_frames() else _CPU_TURNS


def pad_to(values: np.ndarray, size: int) -> np.ndarray:
    """Cuts the first axis to `size`, or extends it with zeros."""
    padded = np.zeros((size, *values.shape[1:]), values.dtype)
    padded[: len(values)] = values[:size]
    return padded


def stack(examples: Sequence[Any], size: int) -> Any:
    """Stacks pytrees into a batch of `size`. The spare rows are zeros, so their length is zero."""

    def stacked(*rows: Any) -> np.ndarray:
        return np.stack(rows) if len(rows) == size else pad_to(np.stack(rows), size)

    return jax.tree.map(stacked, *examples)


def deal(examples: Sequence[Any], size: int) -> tuple[Any, list[int]]:
    """A `stack` in which the devices' examples add up to about the same `length`; and each example's row."""
    devices, rows = jax.local_device_count(), [0] * len(examples)
    room, held, loads = size // devices, [0] * devices, np.zeros(devices)
    dealt = [jax.tree.map(np.zeros_like, examples[0])] * size
    for index in sorted(range(len(examples)), key=lambda index: -int(examples[index].length)):
        device = int(loads.argmin())
        rows[index] = device * room + held[device]
        dealt[rows[index]] = examples[index]
        held[device] += 1
        loads[device] += examples[index].length if held[device] < room else np.inf
    return stack(dealt, size), rows


def host_rows(batch: jax.Array) -> list[np.ndarray]:
    """Each row on the host. On a CPU nothing is copied, as it would be to join the devices' shares."""
    shares = sorted(batch.addressable_shards, key=lambda share: share.index[0].start or 0)
    return [row for share in shares for row in np.asarray(share.data)]


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _mesh() -> Mesh:
    return Mesh(np.array(jax.local_devices()), ("batch",))


def replicate(tree: Any) -> Any:
    """Copies parameters to every device once, so that no batch has to."""
    return jax.device_put(tree, NamedSharding(_mesh(), PartitionSpec()))


def shard(batch: Any) -> Any:
    """Deals a batch's rows out to the devices once, for a batch that is used many times."""
    return jax.device_put(batch, NamedSharding(_mesh(), PartitionSpec("batch")))


_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_enable_fast_min_max": True,  # one instruction, where passing NaN on takes four
    "xla_cpu_experimental_ynn_fusion_type": "",  # XLA's library kernels lose on arrays this small
    "xla_disable_hlo_passes": "cse_barrier_expander",  # it would drop optimisation barriers before fusion
}

# With a device on each core, threads within a program only get in each other's way.
_ONE_THREAD_OPTIONS: dict[str, Any] = {
    "xla_disable_hlo_passes": f"{_CPU_OPTIONS['xla_disable_hlo_passes']},cpu-parallel-task-assigner",
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
}


# Only XLA's library kernels multiply bfloat16 as it is. Its own code widens the matrices for every product.
_NARROW_OPTIONS: dict[str, Any] = {
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT"
}


@functools.cache
def _known(**wanted: Any) -> dict[str, Any]:
    """Those of the CPU settings that this XLA knows."""
    known = {}
    for name, value in wanted.items() if jax.default_backend() == "cpu" else ():
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            jax.jit(jax.lax.optimization_barrier).lower(0).compile({name: value})
            known[name] = value
    return known


def _compiler_options() -> dict[str, Any]:
    is_crowded = jax.local_device_count() >= usable_cores()
    return _known(**_CPU_OPTIONS | (_ONE_THREAD_OPTIONS if is_crowded else {}))


def has_narrow_kernels() -> bool:
    """Whether programs for a CPU can make use of its bfloat16 instructions."""
    return bool(_known(**_NARROW_OPTIONS))


def _kept(name: str | None, make: Callable[[], Any]) -> Callable[..., Any]:
    """Jits what `make` builds, with the settings that suit the types of its arguments."""

    def jitted(is_narrow: bool) -> Any:
        options = _compiler_options() | (_known(**_NARROW_OPTIONS) if is_narrow else {})
        return jax.jit(make(), compiler_options=options)

    programs = [compilation_cache.kept(name, functools.partial(jitted, x)) for x in (False, True)]

    def call(*arguments: Any) -> Any:
        is_narrow = any(getattr(x, "dtype", None) == jnp.bfloat16 for x in jax.tree.leaves(arguments))
        return programs[is_narrow](*arguments)

    return call


def _compiled(function: Callable[..., Any], form: str, make: Callable[[], Any]) -> Callable[..., Any]:
    """Jits what `make` builds around `function`, in the way that `form` names."""
    # Only a function of the package is known by its name: the cache watches no other code for changes.
    module, name = getattr(function, "__module__", ""), getattr(function, "__qualname__", None)
    is_named = name and module.startswith("jaxasr.")
    return _kept(f"{module}.{name} {form}" if is_named else None, make)


def _sharded(
    function: Callable[[Any, Any], Any], over_rows: Callable[..., Any], summed: bool = False
) -> Callable[..., Any]:
    """`over_rows` turns a function of one example into one of a device's share of the batch."""

    def on_device(shared: Any, batch: Any) -> Any:
        if len(jax.tree.leaves(batch)[0]) > 1:
            results = over_rows(functools.partial(function, shared))(batch)
            return jax.tree.map(lambda x: x.sum(0, keepdims=True), results) if summed else results
        # A batch axis of one would still turn slices into gathers and loops into selects.
        return jax.tree.map(lambda x: x[None], function(shared, jax.tree.map(lambda x: x[0], batch)))

    rows = PartitionSpec("batch")
    return jax.shard_map(
        on_device, mesh=_mesh(), in_specs=(PartitionSpec(), rows), out_specs=rows, check_vma=False
    )


@functools.cache
def batched(function: Callable[[Any, Any], Any], *, summed: bool = False) -> Callable[[Any, Any], Any]:
    """Compiles `function(shared, example)` into `function(shared, batch)`, sharded over the devices.

    Args:
      function: pure, over one utterance. Programs are cached under it, so pass the same object again.
      summed: return the sum of the results over the batch.
    """
    compiled = _compiled(function, f"summed={summed}", lambda: _sharded(function, jax.vmap, summed))
    if not summed:
        return compiled
    # The host adds the devices' shares, in float64: totals over a corpus outgrow float32.
    return lambda shared, batch: jax.tree.map(
        lambda x: np.asarray(x).sum(0, dtype=np.float64), compiled(shared, batch)
    )


def _one_by_one(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    function = jax.jit(function)  # so that it is traced once

    def unless_spare(example: Any) -> Any:
        shapes = jax.eval_shape(function, example)
        return jax.lax.cond(
            example.length > 0, function, lambda _: jax.tree.map(jnp.zeros_like, shapes), example
        )

    return functools.partial(jax.lax.map, unless_spare)


@functools.cache
def in_turn(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """`batched`, for batches that are `turns` times as large. Examples of `length` zero may give zeros."""
    return _compiled(
        function, "in turn", lambda: _sharded(function, _one_by_one if turns() > 1 else jax.vmap)
    )


@functools.cache
def on_every_device(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Compiles `function(shared)`, whose result is shared in its turn."""
    compiled = _compiled(function, "on every device", lambda: function)
    return lambda shared: compiled(replicate(shared))


@functools.cache
def on_one_device(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jax.jit`, with the compiler's settings and the cache that the other programs have."""
    return _compiled(function, "on one device", lambda: function)


def forget_programs() -> None:
    for compiler in (batched, in_turn, on_every_device, on_one_device):
        compiler.cache_clear()
