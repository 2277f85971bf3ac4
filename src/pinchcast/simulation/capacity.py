"""How a job is cut into chunks, and whether this machine can hold them."""

import contextlib
import dataclasses
import math
import sys
from pathlib import Path

from pinchcast.config.job import Job
from pinchcast.config.plugins import Plugin
from pinchcast.errors import UsageError
from pinchcast.model.system import System

MAX_CHUNK = 256  # realizations
_WORK_PER_CHUNK = 4e9  # table entries scanned: about a quarter of a second
_TERMS_PER_CHUNK = 2**19  # complex numbers in the channel of a chunk


def chunk_size(job: Job, plugin: Plugin) -> int:
    """Realizations in a chunk of the algorithm or a baseline. Workers have no say, so any run resumes."""
    s, errors = job.system, job.sampling.errors
    work, terms = plugin.traits.work(s, plugin.options), s.K * _inputs(s, plugin)
    if plugin.traits.hardware:
        errors = dataclasses.replace(errors, position=0.0)
    elif not job.line_of_sight and (grid := plugin.traits.grid(s, plugin.options)):
        work += 1e3 * s.K * s.M * grid.size
    if errors:
        retuning = (work if plugin.traits.hardware else 1e5 * s.K * s.G**4) if errors.retune else 0
        work += (500.0 * terms + retuning) * job.sampling.position_error_draws + 5e8 * errors.robust
    size = min(MAX_CHUNK, _WORK_PER_CHUNK / max(work, 1), _TERMS_PER_CHUNK / terms)
    return 2 ** math.floor(math.log2(max(1, size)))


def stored_bytes(job: Job) -> int:
    """Roughly the size of a job's Parquet table. The antennas of a plugged-in baseline count as M·N."""
    s = job.system
    numbers = s.M * (s.N + 2 * s.G) + 5 * s.K + 20
    for plugin in job.baselines:
        slots = s.K if plugin.name == "tdma" and s.G == 1 else s.G
        numbers += 2 * slots * _inputs(s, plugin) + s.K + 6
    return 8 * job.sampling.realizations * numbers


def affordable_workers(job: Job, wanted: int) -> int:
    """As many of the wanted workers as fit in memory; a UsageError if not even one does."""
    s, tables = job.system, 0
    for plugin in (job.algorithm, *job.baselines):
        if grid := plugin.traits.grid(s, plugin.options):
            # A channel's factors, and a plain function's temporaries, are complex doubles.
            entry = (8 if plugin.traits.batched else 64) + (0 if job.line_of_sight else 64)
            tables = max(tables, grid.size * (s.M * (entry * s.K + 8) + 24))
    each = tables + 100 * max(s.K * s.M * s.N, _TERMS_PER_CHUNK) + 8 * 4096 * s.M * s.K
    shared = 32 * job.sampling.realizations * (9 + 6 * len(job.baseline_names))
    free = _free_memory()
    if each + shared > free:
        raise UsageError(
            f"M={s.M} N={s.N} K={s.K} L={s.L} realizations={job.sampling.realizations} need about "
            f"{(each + shared) / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB is free: lower one of them."
        )
    return min(wanted, (free - shared) // each)


def _inputs(system: System, plugin: Plugin) -> int:
    return plugin.traits.hardware(system)[0] if plugin.traits.hardware else system.M * system.N


def _free_memory() -> int:
    """What the machine has free, or the limit of this container or process if that is less."""
    import psutil

    limits = [psutil.virtual_memory().available]
    for file in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text()))
    if sys.platform == "linux" and (address_space := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(address_space)
    return min(limits)
