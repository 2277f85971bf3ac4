"""The system: waveguides, room, radio constants and the grid of antenna positions."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np

from pinchcast.errors import UsageError
from pinchcast.settings import Range, check_fields, convert, setting, takes_keys

SPEED_OF_LIGHT = 299_792_458.0  # m/s
POSITION_TOLERANCE = 1e-9  # m; rounding that the feasibility check forgives
MAX_TOTAL_LOSS_DB = 300.0  # beyond it the far end underflows single precision
WIDEST_BAND = 0.1  # of the carrier; beyond it, n_eff, the loss and the antennas would change across the band
_MOST_SUBCARRIERS, _FEWEST_CHOSEN, _CHOSEN_PER_NEEDED = 50_000, 32, 2

ACCESS_SCHEMES = ("sdma", "noma", "rsma", "oma")

Noise = Annotated[float, Range(-200, 100)]
Across = Annotated[float, Range(-1e4, 1e4)]


@dataclass(frozen=True)
class Grid:
    """The positions ``i * step`` for ``i < size``. Two antennas must be ``gap`` indices apart or more."""

    size: int
    step: float
    gap: int
    spans: tuple[range, ...] = ()  # the indices that each waveguide may use; by default, all

    @property
    def points(self) -> np.ndarray:
        """All positions in metres, shape (size,)."""
        return np.arange(self.size) * self.step

    def rows(self, waveguides: int) -> tuple[np.ndarray, np.ndarray]:
        """Each waveguide's first index and its number of points."""
        spans = self.spans or (range(self.size),) * waveguides
        return np.array([span.start for span in spans]), np.array([len(span) for span in spans])

    def slack(self, antennas: int) -> int:
        """How many indices a row of tightly packed antennas can shift; negative if it does not fit."""
        return min(map(len, self.spans), default=self.size) - 1 - (antennas - 1) * self.gap


@dataclass(frozen=True)
class AccessRule:
    """An access scheme that is one function, from a ``Reception`` to each receiver's rate."""

    name: str
    rates: Any = None  # the function, with its options; a stored run's system does not have it
    extra_beams: int = 0  # beyond one for each group

    def __str__(self) -> str:
        return self.name


class _OneForEachUser(int):
    """The G of an uplink that was given none.

    ``dataclasses.replace`` hands it to the new system, which then knows to derive G anew from K and the link.
    """


@takes_keys
@dataclass(frozen=True)
class System:
    """M waveguides at height h over the floor [0, Dx] × [−Dy/2, Dy/2], and the radio constants.

    It is frozen: vary it with ``dataclasses.replace``. A value that is not valid raises a ``UsageError``.
    In the uplink each user has its own message, so G is K.

    Example:
        >>> import pinchcast
        >>> system = pinchcast.System(M=2, N=6, Dy=4, Pt_dbm=30)
        >>> system.power, system.waveguide_y.tolist()
        (1.0, [-2.0, 2.0])
    """

    M: Annotated[int, Range(1, 256)] = setting(4, "waveguides")
    N: Annotated[int, Range(1, 1024)] = setting(12, "antennas on each waveguide")
    K: Annotated[int, Range(1, 1024)] = setting(4, "users")
    Dx: Annotated[float, Range(0.001, 1e4)] = setting(30.0, "length of the room and the waveguides, m")
    Dy: Annotated[float, Range(0, 1e4)] = setting(5.0, "width of the room, m")
    h: Annotated[float, Range(0.01, 1e3)] = setting(5.0, "height of the waveguides, m")
    L: Annotated[int, Range(2, 10**7)] = setting(1000, "grid points along a waveguide")
    Pt_dbm: Annotated[float, Range(-100, 100)] = setting(0.0, "total transmit power, dBm")
    noise_dbm: Noise | tuple[Noise, ...] = setting(-90.0, "noise power, dBm; or a [list], one for each user")
    fc_ghz: Annotated[float, Range(0.1, 1e4)] = setting(28.0, "carrier frequency, GHz")
    n_eff: Annotated[float, Range(1, 10)] = setting(1.44, "effective refractive index of the waveguides")
    loss_db_per_m: Annotated[float, Range(0, 100)] = setting(0.0, "waveguide loss, dB/m (0.08 is usual)")
    placement: Literal["uniform", "line", "hotspot"] = setting(
        "uniform", "random users: uniform, line, or hotspot"
    )
    line_y: Across = setting(1.0, "y of that line, m")
    hotspots: Annotated[int, Range(1, 1024)] = setting(1, "discs of users; user k is in disc k mod hotspots")
    hotspot_radius_m: Annotated[float, Range(0, 1e4)] = setting(2.0, "their radius, m")
    G: Annotated[int, Range(1, 1024)] = setting(1, "multicast groups; user k is in group k mod G")
    waveguides: Literal["parallel", "segmented"] = setting(
        "parallel", "parallel, fed at x = 0; or segmented, in a row"
    )
    combining: Literal["multiplex", "aggregate", "select", "division"] = setting(
        "multiplex",
        "multiplex optimises w; aggregate splits the power equally; select feeds one waveguide; "
        "division gives each its own message",
    )
    # The key waveguide_y is kept under another name, because the property ``waveguide_y`` fills in the
    # default. So ``dataclasses.replace`` with another M or Dy spreads the waveguides anew.
    given_y: tuple[Across, ...] | None = setting(
        None, "a [list] with each waveguide's y, m; null spreads them evenly", key="waveguide_y"
    )
    radiation: Literal["equal", "proportional", "switched", "adjustable"] = setting(
        "equal", "the antennas' shares of a waveguide's power: equal, proportional, switched or adjustable"
    )
    radiated_share: Annotated[float, Range(0.001, 0.999999)] = setting(
        0.9, "what all N antennas radiate together, if proportional"
    )
    eavesdroppers: Annotated[int, Range(0, 1024)] = setting(
        0, "receivers who must not hear the message; in a users file, each layout's last rows"
    )
    access: Any = setting("sdma", "how the messages share the channel: sdma, noma, rsma, oma, or your own")
    link: Literal["downlink", "uplink"] = setting(
        "downlink", "downlink; or uplink, where each user sends its own message at Pt_dbm"
    )
    bandwidth_mhz: Annotated[float, Range(0, 1e6)] = setting(
        0.0, "width of the band, MHz; 0 is the carrier alone"
    )
    subcarriers: Annotated[int, Range(1, _MOST_SUBCARRIERS)] | None = setting(
        None, "how many stand for that band; null chooses enough"
    )
    targets: Annotated[int, Range(0, 1024)] = setting(
        0, "receivers that decode nothing, for sensing or energy; in a users file, they come last"
    )
    illumination_dbm: Annotated[float, Range(-200, 100)] | None = setting(
        None, "the power that each target must receive, dBm"
    )
    power_control: bool = setting(False, "in the uplink, also choose each user's power, up to Pt_dbm")

    def __post_init__(self) -> None:
        if isinstance(self.G, _OneForEachUser):
            object.__setattr__(self, "G", 1)
        check_fields(self)
        if isinstance(self.noise_dbm, tuple):
            if len(self.noise_dbm) - self.K - self.eavesdroppers not in (0, self.targets):
                raise UsageError(
                    f"noise_dbm lists {len(self.noise_dbm)} values, but K={self.K}: "
                    "give one number, or one for each user and then for any eavesdroppers."
                )
            heard = self.noise_dbm[: self.K + self.eavesdroppers]  # a target's noise has no effect
            object.__setattr__(self, "noise_dbm", heard[0] if len(set(heard)) == 1 else heard)
        self._check_access()
        self._check_targets()
        self._check_waveguides()
        self._check_groups()
        self._check_link()
        self._check_band()
        if self.link == "uplink" and self.G != self.K:
            object.__setattr__(self, "G", _OneForEachUser(self.K))

    def _check_access(self) -> None:
        if callable(function := self.access):
            extra_beams = getattr(getattr(function, "traits", None), "extra_beams", 0)
            rule = AccessRule(getattr(function, "__name__", "access"), function, extra_beams)
            object.__setattr__(self, "access", rule)
        if isinstance(self.access, AccessRule):
            convert("extra_beams", self.access.extra_beams, Annotated[int, Range(0, 1024)])
        else:
            convert("access", self.access, Literal[ACCESS_SCHEMES])
        if self.has_access_rule and self.link == "uplink":
            raise UsageError(f"access={self.access} is for the downlink: in link=uplink, use sdma or noma.")
        if self.beam_count > self.G and self.combining != "multiplex":
            raise UsageError(
                f"access={self.access} needs a beam of its own, which combining={self.combining} cannot "
                "form: use combining=multiplex."
            )

    def _check_targets(self) -> None:
        if self.illumination_dbm is not None and not self.targets:
            raise UsageError(
                f"illumination_dbm={self.illumination_dbm:g} is what each target must receive, but "
                "targets=0: set targets=1 or more."
            )
        if self.targets and (self.link == "uplink" or self.has_band):
            raise UsageError(
                f"targets={self.targets} are lit by the downlink at the carrier: "
                "set link=downlink and bandwidth_mhz=0, or targets=0."
            )

    def _check_waveguides(self) -> None:
        if self.given_y is not None and len(self.given_y) != self.M:
            raise UsageError(
                f"waveguide_y lists {len(self.given_y)} values, but M={self.M}: give one for each waveguide."
            )
        if self.given_y is not None:
            ordered = np.sort(self.given_y)
            if self.in_a_row and ordered[0] != ordered[-1]:
                raise UsageError(
                    "waveguides=segmented lie in one row: give waveguide_y the same value M times, "
                    "or use waveguides=parallel."
                )
            if not self.in_a_row and (np.diff(ordered) < self.spacing - POSITION_TOLERANCE).any():
                raise UsageError(
                    f"waveguide_y puts two waveguides closer than half a wavelength "
                    f"({1e3 * self.spacing:.3f} mm): move one."
                )
        most = math.floor((self.length + POSITION_TOLERANCE / 2) / self.spacing) + (not self.in_a_row)
        if most < self.N:
            where = f"a segment of Dx/M={self.length:g}" if self.in_a_row else f"Dx={self.Dx:g}"
            raise UsageError(
                f"N={self.N} antennas do not fit on {where} m when half a wavelength "
                f"({1e3 * self.spacing:.3f} mm) apart: use N={most} or fewer, or a larger Dx."
            )
        if self.loss_db_per_m * self.length > MAX_TOTAL_LOSS_DB:
            raise UsageError(
                f"loss_db_per_m={self.loss_db_per_m:g} over a waveguide of {self.length:g} m is more than "
                f"the limit of {MAX_TOTAL_LOSS_DB:g} dB: lower it or Dx (0.08 dB/m is usual)."
            )

    def _check_groups(self) -> None:
        if self.G > self.K:
            raise UsageError(
                f"G={self.G} groups need as many users, but K={self.K}: a group would be empty. "
                "Lower G or raise K."
            )
        if self.combining == "division" and self.link == "downlink":
            if self.G != self.M or self.superposed:
                raise UsageError(
                    f"combining=division gives each of the M={self.M} waveguides its own message: "
                    f"set G={self.M}, and an access other than noma."
                )
        elif self.G > 1 and self.combining in ("aggregate", "select"):
            raise UsageError(
                f"combining={self.combining} carries one message, but G={self.G}: "
                "use combining=multiplex or division, or G=1."
            )

    def _check_link(self) -> None:
        uplink = self.link == "uplink"
        if self.eavesdroppers and (uplink or self.G > 1):
            raise UsageError(
                f"eavesdroppers={self.eavesdroppers} listen to one message on the downlink: "
                "set G=1 and link=downlink, or eavesdroppers=0."
            )
        if self.power_control and not uplink:
            raise UsageError(
                "power_control=true is for link=uplink. On the downlink, the beamformer sets the powers."
            )
        if uplink and self.G not in (1, self.K):
            raise UsageError(
                f"In link=uplink each of the K={self.K} users has its own message: drop G={self.G}."
            )
        if uplink and self.combining != "multiplex":
            raise UsageError(
                f"link=uplink has an RF chain for each waveguide, so combining={self.combining} has no "
                "meaning: use combining=multiplex."
            )
        if uplink and isinstance(self.noise_dbm, tuple):
            raise UsageError(
                "In link=uplink the noise is that of the receiver, so it cannot differ by user: "
                "give noise_dbm one number."
            )

    def _check_band(self) -> None:
        band, widest = f"bandwidth_mhz={self.bandwidth_mhz:g}", WIDEST_BAND * 1e3 * self.fc_ghz
        if self.bandwidth_mhz > widest * (1 + 1e-12):
            raise UsageError(
                f"{band} is more than a tenth of the carrier, and the model holds n_eff and the loss "
                f"constant across the band: use at most {widest:g}, or raise fc_ghz."
            )
        if self.has_band and (self.G, self.access, self.link) != (1, "sdma", "downlink"):
            raise UsageError(
                f"{band} is for one message on the downlink: set G=1, access=sdma and link=downlink."
            )
        if self.has_band and self.chooses_shares:
            raise UsageError(
                f"{band} needs given shares, but radiation={self.radiation}: use equal or proportional."
            )
        if self.subcarrier_count > _MOST_SUBCARRIERS:
            raise UsageError(
                f"{band} in a room of Dx={self.Dx:g} m needs {self.subcarrier_count} subcarriers, and "
                f"the limit is {_MOST_SUBCARRIERS}: lower one of them, or set subcarriers."
            )

    @property
    def has_band(self) -> bool:
        """Whether channels and beamformers have an axis for the subcarriers."""
        return self.bandwidth_mhz > 0

    @property
    def at_carrier(self) -> "System":
        """The same system without a band."""
        return dataclasses.replace(self, bandwidth_mhz=0.0) if self.has_band else self

    @property
    def subcarriers_needed(self) -> int:
        """2·B·τ, for the greatest difference τ between two delays in the room. Fewer can miss a fade."""
        longest_detour = max(self.Dx, self.Dy) + self.n_eff * self.length
        return math.ceil(2e6 * self.bandwidth_mhz * longest_detour / SPEED_OF_LIGHT)

    @property
    def subcarrier_count(self) -> int:
        """S, the number of subcarriers; 1 without a band."""
        chosen = max(_FEWEST_CHOSEN, _CHOSEN_PER_NEEDED * self.subcarriers_needed)
        return (self.subcarriers or chosen) if self.has_band else 1

    @property
    def band_shape(self) -> tuple[int, ...]:
        """The axis that a band adds to a shape: (S,), or none."""
        return (self.subcarrier_count,) if self.has_band else ()

    @property
    def subcarrier_offsets_mhz(self) -> np.ndarray:
        """Each subcarrier's frequency less the carrier's, from the lowest; shape (S,)."""
        return self.bandwidth_mhz * ((np.arange(self.subcarrier_count) + 0.5) / self.subcarrier_count - 0.5)

    @property
    def frequency_ratios(self) -> np.ndarray:
        """Each subcarrier's frequency over the carrier's; shape (S,)."""
        return 1 + self.subcarrier_offsets_mhz / (1e3 * self.fc_ghz)

    def for_all_subcarriers(self, values: np.ndarray, own_axes: int) -> np.ndarray:
        """Values that hold across the band, with an axis for it before their last ``own_axes``."""
        return np.expand_dims(values, -own_axes - 1) if self.has_band else values

    def across_band(self, values: np.ndarray, axis: int) -> np.ndarray:
        """The mean over the subcarriers' ``axis``, if there is a band."""
        return values.mean(axis=axis) if self.has_band else values

    @property
    def superposed(self) -> bool:
        """Whether several messages share one beam, as in downlink NOMA."""
        return self.access == "noma" and self.link == "downlink" and self.G > 1

    @property
    def has_access_rule(self) -> bool:
        """Whether the access scheme is one function of the received powers, which no kernel knows."""
        return self.access not in ("sdma", "noma")

    @property
    def chooses_shares(self) -> bool:
        """Whether a design also says how the antennas of a waveguide share its power."""
        return self.radiation in ("switched", "adjustable")

    @property
    def divided(self) -> bool:
        """Whether several waveguides each carry their own message, so that W is diagonal."""
        return self.combining == "division" and self.M > 1

    @property
    def with_plain_waveguides(self) -> "System":
        """The same system with given shares and without division. Neither concerns a fixed array."""
        if not (self.divided or self.chooses_shares):
            return self
        combining = "multiplex" if self.divided else self.combining
        return dataclasses.replace(
            self, combining=combining, radiation="equal" if self.chooses_shares else self.radiation
        )

    @property
    def beam_count(self) -> int:
        """B: a beam for each group, and then any that the access scheme adds."""
        own = isinstance(self.access, AccessRule)
        return self.G + int(self.access.extra_beams if own else self.access == "rsma")

    @property
    def wavelength(self) -> float:
        """Free-space wavelength λ in metres."""
        return SPEED_OF_LIGHT / (self.fc_ghz * 1e9)

    @property
    def spacing(self) -> float:
        """The least distance between two antennas, λ/2, in metres."""
        return self.wavelength / 2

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
    def in_a_row(self) -> bool:
        """Whether the waveguides are segments that meet end to end."""
        return self.waveguides == "segmented" and self.M > 1

    @property
    def length(self) -> float:
        """The length of one waveguide in metres."""
        return self.Dx / self.M if self.in_a_row else self.Dx

    @property
    def feeds(self) -> np.ndarray:
        """x of each waveguide's feed, its left end, in metres; shape (M,)."""
        return np.arange(self.M) * (self.length if self.in_a_row else 0.0)

    @property
    def ends(self) -> np.ndarray:
        """x of each waveguide's right end; shape (M,)."""
        return np.append(self.feeds[1:], self.Dx) if self.in_a_row else np.full(self.M, self.Dx)

    def limits(self, spacing: float) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest x for each waveguide's antennas, in metres; each of shape (M,).

        A segment's range stops ``spacing`` before the next segment, to keep the spacing across the joint.
        """
        return self.feeds, self.ends - spacing * (self.in_a_row & (np.arange(self.M) < self.M - 1))

    @property
    def waveguide_y(self) -> np.ndarray:
        """y of each waveguide in metres, shape (M,)."""
        if self.given_y is not None:
            return np.array(self.given_y)
        if self.M == 1 or self.in_a_row:
            return np.zeros(self.M)
        return np.linspace(-self.Dy / 2, self.Dy / 2, self.M)

    @property
    def shares(self) -> np.ndarray:
        """The share of a waveguide's power that its n-th antenna from the feed radiates; shape (N,).

        Where a design chooses the shares, these equal ones are its default.
        """
        if self.radiation != "proportional":
            return np.full(self.N, 1 / self.N)
        passed = (1 - self.radiated_share) ** (1 / self.N)
        return (1 - passed) * passed ** np.arange(self.N)

    @property
    def strengths(self) -> np.ndarray:
        """Each antenna's amplitude relative to one with an equal share of the power; shape (N,)."""
        return np.sqrt(self.N * self.shares) if self.radiation == "proportional" else np.ones(self.N)

    @property
    def allowed_beamformers(self) -> np.ndarray | None:
        """The unit beamformers that ``combining`` leaves, one in each row; None without such a list."""
        if self.combining in ("multiplex", "division"):
            return None
        equal = np.full((1, self.M), 1 / math.sqrt(self.M), complex)
        return equal if self.combining == "aggregate" else np.eye(self.M, dtype=complex)

    def beamformer_shape(self, inputs: int) -> tuple[int, ...]:
        """A beamformer's shape for ``inputs`` waveguides or antennas. Beams or a band add an axis."""
        return (*self.band_shape, inputs) if self.beam_count == 1 else (inputs, self.beam_count)

    def beamformer_of(self, beams: np.ndarray) -> np.ndarray:
        """Beams (..., n, B) in that shape."""
        return beams[..., 0] if self.beam_count == 1 else beams

    @property
    def grid(self) -> Grid:
        """The paper's L points over [0, Dx]. Raises a UsageError if N antennas do not fit on them."""
        grid = self.grid_of(self.L, self.Dx / (self.L - 1), self.spacing)
        if (slack := grid.slack(self.N)) < 0:
            shared = f", which M={self.M} segments share" if self.in_a_row else ""
            fewer = self.N + slack // grid.gap
            raise UsageError(
                f"N={self.N} antennas do not fit on L={self.L} grid points over Dx={self.Dx:g} m{shared}: "
                f"use {f'N={fewer} or fewer, or ' if fewer > 0 else ''}a larger L."
            )
        return grid

    def grid_of(self, size: int, step: float, spacing: float) -> Grid:
        """A grid from x = 0 that keeps antennas ``spacing`` apart. Segments share it within ``limits``."""
        tolerance = POSITION_TOLERANCE / 2
        gap = max(1, math.ceil((spacing - tolerance) / step))
        if not self.in_a_row:
            return Grid(size, step, gap)
        spans = (
            range(math.ceil((low - tolerance) / step), min(size, math.floor((high + tolerance) / step) + 1))
            for low, high in zip(*self.limits(spacing), strict=True)
        )
        return Grid(size, step, gap, tuple(spans))


def watts(dbm: float | np.ndarray) -> np.ndarray:
    """Convert dBm to watts."""
    return 10 ** ((np.asarray(dbm, dtype=float) - 30) / 10)
