"""The constraints of problem P0, checked on every design before it is scored."""

import numpy as np

from pinchcast.model.system import POSITION_TOLERANCE, System

POWER_TOLERANCE = 1e-9  # relative


def position_fault(system: System, positions: np.ndarray) -> str | None:
    """Say what is wrong with positions of shape (R, M, N), sorted along N; None if nothing is."""
    if positions.shape[1:] != (system.M, system.N):
        return f"the positions have shape {positions.shape[1:]}, not (M, N) = ({system.M}, {system.N})"
    low, high = system.feeds[:, None], system.ends[:, None]
    outside = ~((positions >= low - POSITION_TOLERANCE) & (positions <= high + POSITION_TOLERANCE))
    if outside.any():
        m = np.argwhere(outside)[0, 1]
        where = f"segment {m + 1}, which is" if system.in_a_row else "[0, Dx] ="
        return f"the position {positions[outside][0]:g} m is outside {where} [{low[m, 0]:g}, {high[m, 0]:g}]"
    if system.in_a_row:  # the spacing also holds across a joint
        positions = positions.reshape(len(positions), system.M * system.N)
    close = np.diff(positions, axis=-1) < system.spacing - POSITION_TOLERANCE
    if close.any():
        return (
            f"the antennas at {positions[..., :-1][close][0]:.9g} and {positions[..., 1:][close][0]:.9g} m "
            f"are closer than half a wavelength ({1e3 * system.spacing:.4f} mm)"
        )
    return None


def beamformer_fault(system: System, beamformer: np.ndarray, size: int) -> str | None:
    """Say what is wrong with R beamformers for ``size`` inputs; None if nothing is."""
    if beamformer.shape[1:] != system.beamformer_shape(size):
        return f"the beamformer has shape {beamformer.shape[1:]}, not {system.beamformer_shape(size)}"
    if not np.isfinite(beamformer).all():
        return "the beamformer holds NaN or infinity"
    power = (np.abs(beamformer) ** 2).sum(axis=tuple(range(1, beamformer.ndim)))
    over = ~(power <= system.power * (1 + POWER_TOLERANCE))
    if over.any():
        return f"the beamformer uses {power[over][0]:g} W, but Pt is {system.power:g} W"
    return None


def combining_fault(system: System, beamformer: np.ndarray) -> str | None:
    """Say so if PASS beamformers (R, M) are not multiples of those that ``combining`` allows."""
    if (allowed := system.allowed_beamformers) is None:
        return None
    along = (np.abs(beamformer @ allowed.T) ** 2).max(axis=-1)
    if (along < (1 - POWER_TOLERANCE) * (np.abs(beamformer) ** 2).sum(axis=-1)).any():
        rule = (
            "all entries of w equal" if system.combining == "aggregate" else "only one entry of w above zero"
        )
        return f"combining={system.combining} needs {rule}; problem.best_beamformer keeps to that"
    return None
