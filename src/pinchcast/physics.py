"""The model for learned designs. It takes NumPy, torch or JAX arrays, and keeps their gradients.

These are the functions that score every result, in line of sight. Leading axes (...) are a batch, and they
broadcast. Results have the type, the precision and the device of the first torch or JAX argument; NumPy
arguments are converted to that.

>>> import numpy, pinchcast
>>> from pinchcast import physics
>>> system = pinchcast.System(M=2, N=3)
>>> users = physics.layouts(system, 100)
>>> positions = physics.place(system, numpy.random.default_rng(0).random((100, 2, 3)))
>>> physics.rates(system, users, positions, [0.02, 0.02]).shape
(100, 4)
"""

import contextlib
import dataclasses
import math
from typing import Any

import numpy as np

from pinchcast.errors import UsageError
from pinchcast.model.access import oma
from pinchcast.model.access.scheme import Reception
from pinchcast.model.access.sdma import Sdma
from pinchcast.model.arrays import like, namespace
from pinchcast.model.channel import antenna_terms, with_shares
from pinchcast.model.designs import Variables
from pinchcast.model.feasibility import combining_fault, spread_out, variables_fault
from pinchcast.model.system import System
from pinchcast.model.users import check_heights, given_layouts, sample_layouts
from pinchcast.settings import Count, Seed, convert, finite_array

__all__ = ["channel", "layouts", "place", "rates"]
_OFF = 1e-30  # stands for a share of 0, whose square root has no gradient


def layouts(system: System, count: int, seed: int = 0) -> np.ndarray:
    """The layouts that a simulation with this seed draws. So train on another seed than you test on.

    Args:
        system: The room and the users' placement.
        count: The number of layouts.
        seed: As for ``simulate``.

    Returns:
        (count, K, 2) x and y in metres, as a NumPy array. Any eavesdroppers and targets follow the users.
        With ``user_height`` it is (count, K, 3), with each height.
    """
    return sample_layouts(system, convert("count", count, Count), convert("seed", seed, Seed)).receivers.users


def place(system: System, unit: Any) -> Any:
    """Turn a network's outputs into feasible positions: on their waveguides, and at least λ/2 apart.

    Args:
        system: The waveguides.
        unit: (..., M, N) numbers in [0, 1], as from a sigmoid.

    Returns:
        (..., M, N) x of each antenna in metres, sorted along each waveguide.
    """
    unit = _converted("unit", unit, (system.M, system.N), _leader(unit))
    values = _visible(unit)
    if not ((values >= 0) & (values <= 1)).all():
        raise UsageError("unit must hold numbers from 0 to 1: end the network with a sigmoid.")
    return spread_out(system, unit)


def channel(system: System, users: Any, positions: Any, shares: Any = None) -> Any:
    """The channel H from the waveguides' feeds, with their loss and the antennas' shares.

    Args:
        system: The waveguides and the radio constants.
        users: (..., K, 2) x and y of any receivers in metres. With ``user_height`` it may be (..., K, 3),
            with each height, and it must be unless all have the same height.
        positions: (..., M, N) x of each antenna in metres.
        shares: (..., M, N) as in ``Design``, for switched or adjustable antennas.

    Returns:
        (..., K, M) complex amplitude gains. User k receives H[k] @ w.
    """
    _refuse_a_band(system)
    leader, antennas = _leader(positions, shares, users), (system.M, system.N)
    users = _receivers(system, users, leader)
    positions = _converted("positions", positions, antennas, leader)
    if shares is not None:
        if not system.chooses_shares:
            raise UsageError(
                f"radiation={system.radiation} fixes the shares: leave out shares, or use "
                "radiation=switched or adjustable."
            )
        shares = _converted("shares", shares, antennas, leader)
        if fault := variables_fault(system, {"shares": _visible(shares)}, limited=True, batch=None):
            raise UsageError(f"shares is not valid: {fault}. Divide a 0/1 mask by its sum on each waveguide.")
        shares = namespace(shares).where(shares > 0, shares, like(shares, _OFF))
    _require_one_batch(users.shape[:-2], positions.shape[:-2], () if shares is None else shares.shape[:-2])
    return with_shares(system, antenna_terms(system, users, positions), positions, shares).sum(axis=-1)


def rates(
    system: System, users: Any, positions: Any, beamformer: Any, shares: Any = None, groups: Any = None
) -> Any:
    """Each user's rate on the downlink, under ``sdma`` or ``oma``. The multicast rate is the least of them.

    Args:
        system: The waveguides, the radio constants and the groups.
        users: (..., K, 2) x and y in metres, as from ``layouts``.
        positions: (..., M, N) x of each antenna in metres.
        beamformer: (..., M) or (..., M, G) in √W. Scale it to ``system.power`` yourself.
        shares: As for ``channel``.
        groups: (K,) each user's group, from 0. By default, user k is in group k mod G.

    Returns:
        (..., K) in bit/s/Hz. The leak rates of any eavesdroppers follow.
    """
    if system.link == "uplink" or system.access not in ("sdma", "oma"):
        what = "link=uplink" if system.link == "uplink" else f"access={system.access}"
        raise UsageError(f"physics.rates cannot differentiate {what}: compute it from physics.channel.")
    _refuse_a_band(system)
    leader, one = _leader(positions, beamformer, shares, users), system.beamformer_shape(system.M)
    positions = _converted("positions", positions, (system.M, system.N), leader)
    w = _converted("beamformer", beamformer, one, leader, complex)
    if system.restricts_beamformer and (fault := combining_fault(system, _visible(w))):
        raise UsageError(f"beamformer is not valid: {fault}.")
    heard = channel(system, users, positions, shares)
    batch, of_w = tuple(heard.shape[:-2]), tuple(w.shape[: -len(one)])
    _require_one_batch(batch, of_w)
    if of_w == (*batch, 1) and math.prod(batch) > 1:
        raise UsageError(
            f"beamformer has shape {tuple(w.shape)}, which pairs each beamformer with every layout: give "
            f"{(*batch, *one)}. If you want all pairs, pass users[None]."
        )
    K = heard.shape[-2] - system.eavesdroppers - system.targets
    system = dataclasses.replace(system, K=K, user_height=0.0)
    layout = given_layouts(system, np.zeros((heard.shape[-2], 2)), groups=groups)  # for its noise and groups
    sdma, listeners = Sdma(system), layout.listeners
    snr = sdma.snr(heard[..., :listeners, :], Variables(positions, w), layout.receivers.noise[0, :listeners])
    return (oma.rates if system.access == "oma" else sdma.rates)(Reception(snr, layout.labels[0], system))


def _receivers(system: System, users: Any, leader: Any) -> Any:
    """The checked argument ``users``, with the heights that ``user_height`` asks for."""
    users = _converted("users", users, ("K", "2 or 3" if system.user_height else 2), leader)
    if not system.user_height:
        return users
    if users.shape[-1] == 2 and isinstance(system.user_height, float):
        return namespace(users).concat([users, 0 * users[..., :1] + system.user_height], axis=-1)
    if users.shape[-1] != 3:
        raise UsageError(
            f"users has shape {tuple(users.shape)}, but user_height={system.user_height}: give (..., K, 3), "
            "with each height."
        )
    check_heights(system, _visible(users)[..., 2])
    return users


def _leader(*arguments: Any) -> Any:
    """An empty real array of the kind that the results have."""
    others = [each for each in arguments if each is not None and namespace(each) is not np]
    if len({namespace(each) for each in others}) > 1:
        raise UsageError("The arguments mix the arrays of two frameworks: use only one, besides NumPy.")
    if not others:
        return np.zeros(0)
    xp = namespace(others[0])
    leader = xp.abs(xp.reshape(others[0], (-1,))[:0]) * 1.0
    _refuse_half_precision("An argument", leader)
    return leader


def _refuse_half_precision(name: str, array: Any) -> None:
    xp = namespace(array)
    if xp.isdtype(array.dtype, "real floating") and xp.finfo(array.dtype).bits < np.finfo(np.float32).bits:
        raise UsageError(f"{name} is {array.dtype}, which is too coarse for a phase: use float32 or float64.")


def _converted(name: str, value: Any, shape: tuple[int | str, ...], leader: Any, kind: type = float) -> Any:
    """An argument as the leader's kind of array. Its ``shape`` follows the batch; a letter is any size."""
    xp, dtype = namespace(leader), (leader + kind(0)).dtype
    original = value
    if namespace(value) is np:
        value, original = finite_array(name, value, kind), np.asarray(value)
        value = like(leader, value.real) + (1j * like(leader, value.imag) if kind is complex else 0)
    elif kind is float and xp.isdtype(value.dtype, "complex floating"):
        raise UsageError(f"{name} holds complex numbers: give real ones.")
    if name in ("users", "positions"):
        _refuse_half_precision(name, original)
    given = tuple(value.shape)
    sizes = zip(reversed(given), reversed(shape), strict=False)
    if len(given) < len(shape) or any(size != wanted for size, wanted in sizes if isinstance(wanted, int)):
        raise UsageError(f"{name} has shape {given}: give (..., {', '.join(map(str, shape))}).")
    return xp.astype(value, dtype, copy=False)


def _refuse_a_band(system: System) -> None:
    if system.has_band:
        raise UsageError(
            f"physics is narrowband, but bandwidth_mhz={system.bandwidth_mhz:g}. Call it once for each "
            "subcarrier, with bandwidth_mhz=0 and that subcarrier's own fc_ghz and beamformer. Its "
            "frequency is fc_ghz + system.subcarrier_offsets_mhz / 1000."
        )


def _require_one_batch(*shapes: tuple[int, ...]) -> None:
    try:
        np.broadcast_shapes(*shapes)
    except ValueError:
        raise UsageError(
            f"The arguments' leading axes {[*map(tuple, shapes)]} do not broadcast: give them one batch size."
        ) from None


def _visible(array: Any) -> np.ndarray:
    """An array's values for a check. Under ``jit`` or ``vmap`` they are unknown, and the batch is empty."""
    with contextlib.suppress(TypeError, RuntimeError):
        if hasattr(array, "detach"):  # torch
            values = array.detach().cpu().resolve_conj()
        else:  # jax.grad knows the values of the arrays that it traces
            values = array.to_concrete_value() if hasattr(array, "to_concrete_value") else array
        if values is not None:
            return np.asarray(values) * np.float64(1)  # in double precision
    return np.zeros((0, *array.shape))
