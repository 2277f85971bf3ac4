"""SINRs and rates where interference is treated as noise. ``access`` has the other cases."""

import numpy as np

from pinchcast.model.channel import Pinched, channel_of
from pinchcast.model.system import System
from pinchcast.model.users import Layouts


def sinr(
    channel: np.ndarray, beamformer: np.ndarray, noise: np.ndarray | float, groups: np.ndarray | None = None
) -> np.ndarray:
    """SINRₖ = |Hₖw_g|² / (Σ_{j≠g} |Hₖwⱼ|² + σₖ²) for user k in group g.

    channel: (..., K, M); noise: (..., K) in W. Without groups (..., K), the beamformer is (..., M) in √W,
    and otherwise (..., M, G). Returns (..., K).
    """
    if groups is None:
        signal = (channel * beamformer[..., None, :]).sum(axis=-1)
        return (signal.real**2 + signal.imag**2) / noise
    signal = channel @ beamformer
    power, own = signal.real**2 + signal.imag**2, groups[..., None] == np.arange(signal.shape[-1])
    return (power * own).sum(axis=-1) / ((power * ~own).sum(axis=-1) + noise)


def rate(ratio: np.ndarray) -> np.ndarray:
    """log₂(1 + SINR) in bit/s/Hz."""
    return np.log1p(ratio) / np.log(2)


def in_turns(values: np.ndarray) -> np.ndarray:
    """The common rate under time division: 1/Σⱼ(1/Rⱼ) over the first axis.

    Slot j alone has the rate Rⱼ, and the best time shares give all slots the same rate. The same formula
    holds for SNRs that share one power budget.
    """
    with np.errstate(divide="ignore"):
        return values[0] if len(values) == 1 else 1 / (1 / values).sum(axis=0)


def user_rates(system: System, layouts: Layouts, positions: np.ndarray, beamformer: np.ndarray) -> np.ndarray:
    """Each user's rate for positions (R, M, N) and their beamformers; shape (R, K)."""
    channel = channel_of(system, layouts, Pinched(positions))
    return rate(sinr(channel, beamformer, layouts.noise, layouts.groups))
