"""The constraints of problem P0, checked on every design before it is scored."""

import numpy as np

from pinchcast.model.system import POSITION_TOLERANCE, System

POWER_TOLERANCE = 1e-9  # relative


def position_fault(system: System, positions: np.ndarray) -> str | None:
    """Say what is wrong with positions of shape (R, M, N), sorted along N; None if nothing is."""
    if positions.shape[1:] != (system.M, system.N):
        return f"the positions have shape {positions.shape[1:]}, not (M, N) = ({system.M}, {system.N})"
    outside = ~((positions >= -POSITION_TOLERANCE) & (positions <= system.Dx + POSITION_TOLERANCE))
    if outside.any():
        return f"the position {positions[outside][0]:g} m is outside [0, Dx] = [0, {system.Dx:g}]"
    close = np.diff(positions, axis=-1) < system.spacing - POSITION_TOLERANCE
    if close.any():
        return (
            f"the antennas at {positions[..., :-1][close][0]:.9g} and {positions[..., 1:][close][0]:.9g} m "
            f"are closer than half a wavelength ({1e3 * system.spacing:.4f} mm)"
        )
    return None


def beamformer_fault(system: System, beamformer: np.ndarray, size: int) -> str | None:
    """Say what is wrong with beamformers of shape (R, size); None if nothing is."""
    if beamformer.shape[1:] != (size,):
        return f"the beamformer has shape {beamformer.shape[1:]}, not ({size},)"
    power = (np.abs(beamformer) ** 2).sum(axis=-1)
    over = ~(power <= system.power * (1 + POWER_TOLERANCE))
    if over.any():
        return f"the beamformer uses {power[over][0]:g} W, but Pt is {system.power:g} W"
    return None
