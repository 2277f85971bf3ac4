"""How a job is cut into chunks, and whether the machines can hold them."""

import contextlib
import dataclasses
import math
import re
import sys
from pathlib import Path, PurePosixPath

from pinchcast.config.compute import Compute
from pinchcast.config.job import Job
from pinchcast.config.plugins import Plugin
from pinchcast.errors import UsageError
from pinchcast.model.knowledge import known
from pinchcast.model.system import System
from pinchcast.solvers.plan import Beamformer, Search, plan_for
from pinchcast.solvers.shared.robust import has_robust_kernels

MAX_CHUNK = 256  # realizations
_WORK_PER_SECOND = 1.6e10  # table entries scanned
_LEAST_SECONDS, _GENERAL_SECONDS = 3e-5, 0.3  # for scoring a layout, and for one of the general search
_SECONDS_ON_DRAWS = 3.0  # for a layout of that search on draws
_TERMS_PER_CHUNK = 2**19  # complex numbers in the channel of a chunk

# Rough costs, in the same unit as ``Traits.work``: the time to scan one entry of the channel table.
_WORK_PER_FACTOR = 1e3  # the channel function's factor for one link
_WORK_PER_DRAWN_TERM = 500.0  # one term of the channel in one draw of the errors
_WORK_PER_RETUNED_USER = 1e5  # optimising the beamformer in one draw; it grows with G⁴
_WORK_PER_ROBUST_DESIGN = 5e8
_WORK_PER_SUBCARRIER = 1e6  # optimising its beamformer, for each user
_BUILT_IN_SLOWDOWN, _PLUGIN_SLOWDOWN = 2, 10  # of another objective, against max-min

# Rough sizes in bytes, for the estimates of memory and disk.
_DOUBLE_BYTES = 8
_KERNEL_ENTRY_BYTES = 8  # a table entry in a kernel is a complex number in single precision
_NUMPY_ENTRY_BYTES = 64  # a complex double with NumPy's temporaries
_GRID_POINT_BYTES = 24  # the work arrays along the grid
_TERM_BYTES = 100  # one term of a chunk's channel, with its temporaries
_BOUND_BYTES = 8 * 4096  # the upper bound's table, for each pair of a waveguide and a user
_PROCESS_BYTES = 100 * 2**20  # Python and the libraries, for each worker after the first
_SUMMARY_NUMBER_BYTES = 32  # one number of the summary, with the copies made while it is reduced

# How many numbers a realization has, apart from its positions and beamformers.
_NUMBERS_PER_USER = 5  # x, y, noise, group and rate
_SCALARS_OF_PASS, _SCALARS_OF_BASELINE = 10, 7
_NUMBERS_PER_EAVESDROPPER = 4  # x, y, noise and leak rate
_TRACE_NUMBERS = 11  # a typical length

_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# By controller, in versions 2 and 1: the files of the limits, the file of the usage, and the lines of
# memory.stat that count cached files. The kernel frees these when it needs room.
_CGROUP_FILES = {
    "": (("memory.max", "memory.high"), "memory.current", "(?:in)?active_file"),
    "memory": (("memory.limit_in_bytes",), "memory.usage_in_bytes", "total_(?:in)?active_file"),
}


def largest_chunk(job: Job, plugin: Plugin) -> int:
    """The most realizations in one chunk of the algorithm or of a baseline, as memory allows."""
    return max(1, min(MAX_CHUNK, _TERMS_PER_CHUNK // _terms(job.system, plugin)))


def searches_on_draws(job: Job) -> bool:
    """Whether the job's designs come from the general search on draws."""
    return bool(job.on_draws) and not has_robust_kernels(job.system, known(job.layouts(0, 0)))


def guessed_seconds(job: Job, plugin: Plugin) -> float:
    """Roughly the time for one layout of the algorithm or of a baseline, before any has been timed."""
    system, errors = job.system, job.sampling.errors
    work, terms = plugin.traits.work(system, plugin.options), _terms(system, plugin)
    if searches_on_draws(job):
        return _SECONDS_ON_DRAWS
    if (plan := plan_for(system, job.goal)).search is Search.GENERAL:
        return _GENERAL_SECONDS
    if plan.beamformer is not Beamformer.MAX_MIN:
        work *= _PLUGIN_SLOWDOWN if job.goal.form is None else _BUILT_IN_SLOWDOWN
    if system.has_band:
        work += _WORK_PER_SUBCARRIER * system.subcarrier_count * system.K
    if plugin.traits.hardware:
        errors = dataclasses.replace(errors, position=0.0)
    elif not job.line_of_sight and (grid := plugin.traits.grid(system, plugin.options)):
        work += _WORK_PER_FACTOR * _receivers(system) * system.M * grid.size
    if errors:
        tuning = work if plugin.traits.hardware else _WORK_PER_RETUNED_USER * system.K * system.G**4
        per_draw = _WORK_PER_DRAWN_TERM * terms + (tuning if errors.retune else 0)
        work += per_draw * job.sampling.position_error_draws + _WORK_PER_ROBUST_DESIGN * errors.robust
    return max(_LEAST_SECONDS, work / _WORK_PER_SECOND)


def stored_bytes(job: Job) -> int:
    """Roughly the size of a job's Parquet table. The antennas of a plugged-in baseline count as M·N."""
    system = job.system
    design = system.M * (system.N * (1 + system.chooses_shares) + 2 * _beams(system))
    numbers = design + _NUMBERS_PER_USER * system.K
    numbers += _SCALARS_OF_PASS + _TRACE_NUMBERS + _NUMBERS_PER_EAVESDROPPER * (_receivers(system) - system.K)
    for plugin in job.baselines:
        slots = system.K if plugin.name == "tdma" and system.G == 1 else system.beam_count
        weights = 2 * slots * system.subcarrier_count * _inputs(system, plugin)
        numbers += weights + _receivers(system) + _SCALARS_OF_BASELINE
    return _DOUBLE_BYTES * job.sampling.realizations * numbers


def largest_column_bytes(job: Job) -> int:
    """The size of a job's largest array of results, as far as it is known before solving."""
    system = job.system
    coordinates = 2 * max(system.K, system.eavesdroppers, system.targets)
    sizes = [system.M * system.N, 2 * system.M * _beams(system), coordinates]
    for plugin in job.baselines:
        slots = (system.K if system.G == 1 else system.G) if plugin.name == "tdma" else 1
        if plugin.traits.hardware:
            sizes.append(2 * _beams(system) * _inputs(system, plugin))
        else:  # its positions, or its complex weights
            sizes.append(slots * system.M * max(system.N, 2 * system.subcarrier_count))
    return _DOUBLE_BYTES * job.sampling.realizations * max(sizes)


def affordable_workers(job: Job, wanted: int, held_bytes: int = 0, compute: Compute | None = None) -> int:
    """As many of the wanted workers as fit in this machine's memory beside ``held_bytes``.

    It raises a UsageError if the job cannot run. The answer may be 0 if ``compute`` has workers elsewhere.
    """
    system, tables = job.system, 0
    for plugin in (job.algorithm, *job.baselines):
        if grid := plugin.traits.grid(system, plugin.options):
            entry = _KERNEL_ENTRY_BYTES if plugin.traits.batched else _NUMPY_ENTRY_BYTES
            entry += 0 if job.line_of_sight else _NUMPY_ENTRY_BYTES  # the channel's factor
            per_point = system.M * (entry * _receivers(system) + _DOUBLE_BYTES) + _GRID_POINT_BYTES
            tables = max(tables, grid.size * per_point)
    terms = max(_receivers(system) * system.M * system.N * system.subcarrier_count, _TERMS_PER_CHUNK)
    per_worker = tables + _TERM_BYTES * terms + _BOUND_BYTES * system.M * system.K
    scalars = _SCALARS_OF_PASS + _SCALARS_OF_BASELINE * len(job.baseline_names)
    shared = held_bytes + _SUMMARY_NUMBER_BYTES * job.sampling.realizations * scalars
    sizes = f"M={system.M} N={system.N} K={system.K} L={system.L}"
    compute, free = compute or Compute(), _free_memory()
    if compute.backend == "slurm" and (per_job := per_worker * compute.cores) > compute.job_bytes:
        enough = math.ceil(per_job / 2**30) + compute.cores  # each worker's Python needs room too
        raise UsageError(
            f"{sizes} need about {per_job / 2**30:.1f} GB of memory in a SLURM job with "
            f"compute.cores={compute.cores}, which has {compute.job_bytes / 2**30:.1f} GB: set "
            f"compute.memory={enough}GB, or lower one of them."
        )
    needed = shared if compute.backend == "slurm" or compute.has_scheduler else shared + per_worker
    if needed > free:
        raise UsageError(
            f"{sizes} realizations={job.sampling.realizations} need about {needed / 1e9:.1f} GB of memory, "
            f"and {free / 1e9:.1f} GB is free: lower one of them."
        )
    return min(wanted, 1 + (free - shared - per_worker) // (per_worker + _PROCESS_BYTES))


def _beams(system: System) -> int:
    return system.beam_count * system.subcarrier_count


def _receivers(system: System) -> int:
    return system.K + system.eavesdroppers + system.targets


def _terms(system: System, plugin: Plugin) -> int:
    return _receivers(system) * _inputs(system, plugin) * system.subcarrier_count


def _inputs(system: System, plugin: Plugin) -> int:
    return plugin.traits.hardware(system)[0] if plugin.traits.hardware else system.M * system.N


def _free_memory() -> int:
    """What the machine has free, or what is left to this container, job or process if that is less."""
    import psutil

    limits = [psutil.virtual_memory().available, *_left_in_cgroups()]
    if sys.platform == "linux" and (address_space := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(address_space)
    return min(limits)


def _left_in_cgroups() -> list[int]:
    """The memory left under each limit of this process's control group, and of all groups above it."""
    own, left = [line.split(":", 2) for line in _text(_OWN_CGROUPS).splitlines()], []
    for controller, (limit_files, usage_file, cache_lines) in _CGROUP_FILES.items():
        path = next((entry[-1] for entry in own if controller in entry[1].split(",")), "/")
        group = PurePosixPath(path.lstrip("/"))
        for folder in (_CGROUPS / controller / each for each in (group, *group.parents)):
            cached = re.findall(rf"^{cache_lines} (\d+)", _text(folder / "memory.stat"), re.MULTILINE)
            used = max(0, int(_text(folder / usage_file) or 0) - sum(map(int, cached)))
            limits = [_text(folder / file) for file in limit_files]
            left += [max(0, int(limit) - used) for limit in limits if limit.isdigit()]  # "max" is no limit
    return left


def _text(path: Path) -> str:
    """What a file holds; nothing if it cannot be read."""
    with contextlib.suppress(OSError):
        return path.read_text("utf-8", "replace").strip()
    return ""
