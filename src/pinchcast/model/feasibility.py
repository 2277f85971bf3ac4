"""The constraints of problem P0, checked on every design before it is scored."""

import math
from collections.abc import Mapping

import numpy as np

from pinchcast.model.arrays import like, namespace
from pinchcast.model.domains import ROUNDING
from pinchcast.model.system import POSITION_TOLERANCE, System
from pinchcast.model.system.geometry import CLEARANCE
from pinchcast.model.variables import VARIABLES

POWER_TOLERANCE = 1e-9  # relative
_POSITION_ROUNDING = 4 * 2.0**-23  # what a few operations in single precision can add up to, relative to Dx
_LEAST_FREE = 1e-15  # m; it keeps a waveguide that is full from dividing by 0


def position_fault(
    system: System, positions: np.ndarray, tolerance: float = POSITION_TOLERANCE
) -> str | None:
    """Say what is wrong with positions of shape (R, M, N), sorted along N; None if nothing is."""
    if positions.shape[1:] != (system.M, system.N):
        return f"the positions have shape {positions.shape[1:]}, not (M, N) = ({system.M}, {system.N})"
    low, high = system.starts[:, None], system.ends[:, None]
    outside = ~((positions >= low - tolerance) & (positions <= high + tolerance))
    if outside.any():
        m = np.argwhere(outside)[0, 1]
        where = f"segment {m + 1}, which is" if system.in_a_row else "[0, Dx] ="
        span = f"[{low[m, 0]:.12g}, {high[m, 0]:.12g}]"
        return f"the position {positions[outside][0]:.12g} m is outside {where} {span}"
    if system.in_a_row:  # the spacing also holds across a joint
        positions = positions.reshape(len(positions), system.M * system.N)
    shortfall = system.spacing - np.diff(positions, axis=-1)
    close = shortfall > tolerance
    if close.any():
        return (
            f"the antennas at {positions[..., :-1][close][0]:.9g} and {positions[..., 1:][close][0]:.9g} m "
            f"are closer than half a wavelength ({1e3 * system.spacing:.4f} mm) "
            f"by {1e3 * shortfall[close][0]:.3g} mm"
        )
    return None


def beamformer_fault(system: System, beamformer: np.ndarray, size: int, limited: bool = True) -> str | None:
    """Say what is wrong with R beamformers for ``size`` inputs, whose power may be ``limited`` to Pt."""
    if beamformer.shape[1:] != system.beamformer_shape(size):
        return f"the beamformer has shape {beamformer.shape[1:]}, not {system.beamformer_shape(size)}"
    if not np.isfinite(beamformer).all():
        return "the beamformer holds NaN or infinity"
    power = (np.abs(beamformer) ** 2).sum(axis=_own_axes(system))
    over = ~(power <= system.power * (1 + POWER_TOLERANCE))
    if limited and over.any():
        used, Pt = power[over][0], system.power
        return f"the beamformer uses {used:g} W, but Pt is {Pt:g} W: {used - Pt:.3g} W too much"
    return None


def superposition_fault(system: System, beamformer: np.ndarray) -> str | None:
    """Say so if beamformers (R, n, G) under NOMA have columns that are not parallel."""
    if system.superposed and len(beamformer):
        sizes = np.linalg.svd(beamformer, compute_uv=False)
        if (sizes[:, 1:] > math.sqrt(ROUNDING) * sizes[:, :1]).any():
            return "access=noma sends all messages on one beam, so the beamformer's columns must be parallel"
    return None


def combining_fault(system: System, beamformer: np.ndarray) -> str | None:
    """Say so if PASS beamformers (R, M) are not multiples of those that ``combining`` allows."""
    if system.divided and (np.abs(beamformer * ~np.eye(system.M, dtype=bool)) > 0).any():
        return "combining=division needs a diagonal W, since waveguide m carries only message m"
    if (allowed := system.allowed_beamformers) is None:
        return None
    along = system.across_band(np.abs(beamformer @ allowed.T) ** 2, -2).max(axis=-1)  # one choice for a band
    if (along < (1 - POWER_TOLERANCE) * system.across_band(np.abs(beamformer) ** 2, -2).sum(axis=-1)).any():
        rule = "all entries of w equal" if system.combining == "aggregate" else "only one entry of w above 0"
        return f"combining={system.combining} needs {rule}; problem.best_beamformer keeps to that"
    return None


def variables_fault(
    system: System, values: Mapping[str, np.ndarray], limited: bool, batch: tuple[int, ...] | None
) -> str | None:
    """Say what is wrong with the ``values`` of optional variables, for one design or a ``batch``."""
    faults = (VARIABLES[name].fault(system, each, limited, batch) for name, each in values.items())
    return next(filter(None, faults), None)


def points_fault(points: np.ndarray, highest: float = 0.0) -> str | None:
    """Say what is wrong with the positions (P, 3) of fixed antennas, above receivers up to this height."""
    if points.ndim != 2 or points.shape[1] != 3 or not len(points):
        return f"points of shape {points.shape}, not (P, 3): x, y and height"
    if (points[:, 2] <= 0).any():
        return f"an antenna at the height {points[:, 2].min():g} m: raise it above 0"
    if highest and (lowest := points[:, 2].min()) < highest + CLEARANCE - POSITION_TOLERANCE:
        return f"an antenna at the height {lowest:g} m: raise it 1 cm above the receiver at {highest:g} m"
    return None


def phase_shifter_fault(beams: np.ndarray, chains: int) -> str | None:
    """Say so if this many RF chains cannot form the beams (..., P, B) through phase shifters."""
    rows = beams.reshape(*beams.shape[:-2], chains, beams.shape[-2] // chains, beams.shape[-1])
    overlaps = np.abs(rows @ rows.conj().swapaxes(-2, -1))  # all equal if the rows differ only in phase
    if (np.ptp(overlaps, axis=(-2, -1)) > ROUNDING * overlaps.max(axis=(-2, -1))).any():
        return f"with chains={chains}, the weights on one chain may differ only by a phase shift"
    return None


def spread_out(system: System, unit: np.ndarray) -> np.ndarray:
    """Feasible positions (..., M, N) for any numbers in [0, 1] of that shape.

    The n-th lowest number says how far the n-th antenna stands from its position in a tightly packed row, as
    a fraction of the length that this row leaves free.
    """
    packed, free = (like(unit, each) for each in tightly_packed(system))
    return packed + free * namespace(unit).sort(unit, axis=-1)


def tightly_packed(system: System) -> tuple[np.ndarray, np.ndarray]:
    """The positions (M, N) of antennas that are λ/2 apart from the left end, and the free length (M, 1)."""
    low, high = (limit[:, None] for limit in system.limits(system.spacing))
    packed = low + system.spacing * np.arange(system.N)
    return packed, np.maximum(high - packed[:, -1:], _LEAST_FREE)


def repaired_positions(system: System, positions: np.ndarray) -> np.ndarray:
    """Make one placement (M, N) feasible if only rounding to single precision keeps it from being so.

    Any other placement is returned as it is.
    """
    ordered, rounding = np.sort(positions), min(_POSITION_ROUNDING * system.Dx, system.spacing / 10)
    if not position_fault(system, ordered[None]) or position_fault(system, ordered[None], rounding):
        return positions
    rows = 1 if system.in_a_row else system.M
    # With these offsets taken away, the spacing holds wherever a row does not decrease.
    offsets = system.spacing * np.arange(ordered.size // rows)
    x, low, high = (
        np.broadcast_to(each, ordered.shape).reshape(rows, -1) - offsets
        for each in (ordered, system.starts[:, None], system.ends[:, None])
    )
    pushed_right = np.maximum.accumulate(np.maximum(x, low), axis=1)
    pushed_left = np.minimum.accumulate(np.minimum(pushed_right, high)[:, ::-1], axis=1)[:, ::-1]
    return (pushed_left + offsets).reshape(ordered.shape)


def repaired_beamformer(system: System, beamformer: np.ndarray) -> np.ndarray:
    """Scale one beamformer down to Pt if only rounding to single precision takes it above."""
    load = (np.abs(beamformer) ** 2).sum(axis=_own_axes(system)).max() / system.power
    return beamformer / np.sqrt(load) if POWER_TOLERANCE < load - 1 <= ROUNDING else beamformer


def _own_axes(system: System) -> tuple[int, ...]:
    """The axes of a beamformer that share the power Pt. Each subcarrier has its own."""
    return (-1,) if system.beam_count == 1 else (-2, -1)
