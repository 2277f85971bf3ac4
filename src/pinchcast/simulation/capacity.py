"""How a job is cut into chunks, and whether this machine can hold them."""

import contextlib
import math
from pathlib import Path

from pinchcast.baselines.arrays import Array, array_for
from pinchcast.config.job import Job
from pinchcast.errors import UsageError
from pinchcast.model.system import System

MAX_CHUNK = 256  # realizations
_WORK_PER_CHUNK = 4e9  # table entries scanned: about a quarter of a second
_TERMS_PER_CHUNK = 2**19  # complex numbers in the channel of a chunk


def design_chunk(job: Job) -> int:
    """Realizations in a chunk of the algorithm. It never depends on the workers, so any run can resume."""
    s, sampling = job.system, job.sampling
    work = job.algorithm.traits.work(s, job.algorithm.options)
    if sampling.position_error_mm > 0:
        work += 500.0 * s.K * s.M * s.N * sampling.position_error_draws
    return _chunk(work, s.K * s.M * s.N)


def baseline_chunk(system: System, array: Array) -> int:
    """Realizations in a chunk of a baseline."""
    work = 1e4 * system.K * (min(system.K, 64) ** 2 + (1 if array.digital else 6) * array.antennas)
    return _chunk(work, system.K * array.antennas)


def stored_bytes(job: Job) -> int:
    """Roughly the size of a job's Parquet table."""
    s = job.system
    arrays = sum(2 * array_for(name, s).antennas + s.K + 4 for name in job.baselines)
    return 8 * job.sampling.realizations * (s.M * (s.N + 2) + 4 * s.K + 20 + arrays)


def affordable_workers(job: Job, wanted: int) -> int:
    """As many of the wanted workers as fit in memory; a UsageError if not even one does."""
    s, grid = job.system, job.algorithm.traits.grid(job.system, job.algorithm.options)
    tables = 0 if grid is None else grid.size * (s.M * (8 * s.K + 4) + 24)
    if not job.algorithm.traits.batched:
        tables *= 8  # NumPy in double precision, with its temporaries
    each = tables + 100 * max(s.K * s.M * s.N, _TERMS_PER_CHUNK) + 8 * 4096 * s.M * s.K
    shared = 32 * job.sampling.realizations * (9 + 4 * len(job.baselines))
    free = _free_memory()
    if each + shared > free:
        raise UsageError(
            f"M={s.M} N={s.N} K={s.K} L={s.L} realizations={job.sampling.realizations} need about "
            f"{(each + shared) / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB is free: lower one of them."
        )
    return min(wanted, (free - shared) // each)


def _chunk(work: float, terms: int) -> int:
    size = min(MAX_CHUNK, _WORK_PER_CHUNK / max(work, 1), _TERMS_PER_CHUNK / terms)
    return 2 ** math.floor(math.log2(max(1, size)))


def _free_memory() -> int:
    """What the machine has free, or the limit of this container or process if that is less."""
    import psutil

    limits = [psutil.virtual_memory().available]
    for file in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text()))
    if hasattr(psutil, "RLIMIT_AS") and (address_space := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(address_space)
    return min(limits)
