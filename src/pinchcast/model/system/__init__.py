"""The system: the room, the waveguides, the radio constants and the access scheme.

``System`` is built in layers, and each layer adds what follows from those before it: ``keys.py``,
``geometry.py``, ``band.py``, and here the powers and the beamformer. ``checks.py`` refuses conflicts.
"""

import dataclasses
import logging
import math
from dataclasses import dataclass

import numpy as np

from pinchcast.errors import UsageError
from pinchcast.model.domains import declarations
from pinchcast.model.system.band import Band
from pinchcast.model.system.checks import check_together
from pinchcast.model.system.geometry import POSITION_TOLERANCE, SPEED_OF_LIGHT, Grid
from pinchcast.model.system.keys import AccessRule
from pinchcast.settings import check_fields, takes_keys

__all__ = ["POSITION_TOLERANCE", "SPEED_OF_LIGHT", "AccessRule", "Grid", "System", "watts"]
log = logging.getLogger("pinchcast")


class _OneForEachUser(int):
    """The G of an uplink that was given none.

    ``dataclasses.replace`` hands it to the new system, which then knows to derive G anew from K and the link.
    """


@takes_keys
@dataclass(frozen=True)
class System(Band):
    """M waveguides at height h over the floor [0, Dx] × [−Dy/2, Dy/2], and the radio constants.

    It is frozen: vary it with ``dataclasses.replace``. A value that is not valid raises a ``UsageError``.
    In the uplink each user has its own message, so G is K.

    Example:
        >>> import pinchcast
        >>> system = pinchcast.System(M=2, N=6, Dy=4, Pt_dbm=30)
        >>> system.power, system.waveguide_y.tolist()
        (1.0, [-2.0, 2.0])
    """

    def __post_init__(self) -> None:
        if isinstance(self.G, _OneForEachUser):
            object.__setattr__(self, "G", 1)
        check_fields(self)
        if isinstance(self.noise_dbm, tuple):
            noise = tuple(self.listener_noise(np.array(self.noise_dbm)).tolist())
            if len(noise) != self.K + self.eavesdroppers:
                raise UsageError(
                    f"noise_dbm lists {len(noise)} values, but K={self.K}: "
                    "give one number, or one for each user and then for any eavesdroppers."
                )
            if len(noise) < len(self.noise_dbm):
                log.warning("noise_dbm has no effect on a target: list only its first %d values.", len(noise))
            object.__setattr__(self, "noise_dbm", noise[0] if len(set(noise)) == 1 else noise)
        if callable(function := self.access):
            name, traits = getattr(function, "__name__", "access"), getattr(function, "traits", None)
            object.__setattr__(self, "access", AccessRule(name, function, getattr(traits, "extra_beams", 0)))
            object.__setattr__(self, "declared", declarations(self, getattr(traits, "variables", {})))
        check_together(self)
        for name in ("feed_x", "given_h", "user_height"):  # equal values get one spelling, and so one hash
            if isinstance(values := getattr(self, name), tuple) and len(set(values)) == 1:
                object.__setattr__(self, name, values[0])
        if self.link == "uplink" and self.G != self.K:
            object.__setattr__(self, "G", _OneForEachUser(self.K))

    @property
    def at_carrier(self) -> "System":
        """The same system without a band."""
        return dataclasses.replace(self, bandwidth_mhz=0.0) if self.has_band else self

    @property
    def with_plain_waveguides(self) -> "System":
        """The same system with given shares and without division. Neither concerns a fixed array."""
        if not (self.divided or self.chooses_shares):
            return self
        combining = "multiplex" if self.divided else self.combining
        radiation = "equal" if self.chooses_shares else self.radiation
        return dataclasses.replace(self, combining=combining, radiation=radiation)

    @property
    def eta(self) -> float:
        """Free-space power gain at one metre, η = (λ/4π)²."""
        return (self.wavelength / (4 * math.pi)) ** 2

    @property
    def power(self) -> float:
        """Transmit power in watts."""
        return float(watts(self.Pt_dbm))

    @property
    def attenuation(self) -> float:
        """α in 1/m: the amplitude in a waveguide falls as exp(−αx)."""
        return self.loss_db_per_m * math.log(10) / 20

    @property
    def shares(self) -> np.ndarray:
        """The fraction of a waveguide's power that its n-th antenna from the feed radiates; shape (N,).

        Where a design chooses the shares, these equal ones are its default.
        """
        if self.radiation != "proportional":
            return np.full(self.N, 1 / self.N)
        passed = (1 - self.radiated_share) ** (1 / self.N)
        return (1 - passed) * passed ** np.arange(self.N)

    @property
    def strengths(self) -> np.ndarray:
        """Each antenna's amplitude relative to one with an equal fraction of the power; shape (N,)."""
        return np.sqrt(self.N * self.shares) if self.radiation == "proportional" else np.ones(self.N)

    @property
    def strengths_along_x(self) -> np.ndarray:
        """The same for the antennas of each waveguide, in the order of their x; shape (M, N)."""
        return np.where(self.is_fed_from_right[:, None], self.strengths[::-1], self.strengths)

    @property
    def allowed_beamformers(self) -> np.ndarray | None:
        """The unit beamformers that ``combining`` leaves, one in each row; None without such a list."""
        if self.combining in ("multiplex", "division"):
            return None
        equal = np.full((1, self.M), 1 / math.sqrt(self.M), complex)
        return equal if self.combining == "aggregate" else np.eye(self.M, dtype=complex)

    @property
    def restricts_beamformer(self) -> bool:
        """Whether ``combining`` leaves W no free direction. A compiled search then holds it fixed."""
        return self.divided or self.allowed_beamformers is not None

    @property
    def is_overloaded_uplink(self) -> bool:
        """Whether more users transmit than there are waveguides, so that no filter can separate them."""
        return self.link == "uplink" and self.K > self.M

    def beamformer_shape(self, inputs: int) -> tuple[int, ...]:
        """A beamformer's shape for ``inputs`` waveguides or antennas. Beams or a band add an axis."""
        return (*self.band_shape, inputs) if self.beam_count == 1 else (inputs, self.beam_count)

    def beamformer_of(self, beams: np.ndarray) -> np.ndarray:
        """Beams (..., n, B) in that shape."""
        return beams[..., 0] if self.beam_count == 1 else beams


def watts(dbm: float | np.ndarray) -> np.ndarray:
    """Convert dBm to watts."""
    return 10 ** ((np.asarray(dbm, dtype=float) - 30) / 10)
