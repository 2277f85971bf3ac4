"""The system: waveguides, room, radio constants and the grid of antenna positions."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from pinchcast.errors import UsageError
from pinchcast.settings import Range, check_fields, setting

SPEED_OF_LIGHT = 299_792_458.0  # m/s
POSITION_TOLERANCE = 1e-9  # m; rounding that the feasibility check forgives
MAX_TOTAL_LOSS_DB = 300.0  # beyond it the far end underflows single precision

Noise = Annotated[float, Range(-200, 100)]


@dataclass(frozen=True)
class Grid:
    """The positions ``i * step`` for ``i < size``. Two antennas must be ``gap`` indices apart or more."""

    size: int
    step: float
    gap: int

    @property
    def points(self) -> np.ndarray:
        """All positions in metres, shape (size,)."""
        return np.arange(self.size) * self.step

    def slack(self, antennas: int) -> int:
        """How many indices a row of tightly packed antennas can shift; negative if it does not fit."""
        return self.size - 1 - (antennas - 1) * self.gap


@dataclass(frozen=True)
class System:
    """M waveguides at height h, fed at x = 0, over the floor [0, Dx] × [−Dy/2, Dy/2]."""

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
    placement: Literal["uniform", "line"] = setting("uniform", "random users: uniform, or on a line")
    line_y: Annotated[float, Range(-1e4, 1e4)] = setting(1.0, "y of that line, m")

    def __post_init__(self) -> None:
        check_fields(self)
        if isinstance(self.noise_dbm, tuple):
            if len(self.noise_dbm) != self.K:
                raise UsageError(
                    f"noise_dbm lists {len(self.noise_dbm)} values, but K={self.K}: "
                    "give one number, or one for each user."
                )
            if len(set(self.noise_dbm)) == 1:
                object.__setattr__(self, "noise_dbm", self.noise_dbm[0])
        most = math.floor((self.Dx + POSITION_TOLERANCE / 2) / self.spacing) + 1
        if most < self.N:
            raise UsageError(
                f"N={self.N} antennas do not fit on Dx={self.Dx:g} m when half a wavelength "
                f"({1e3 * self.spacing:.3f} mm) apart: use N={most} or fewer, or a larger Dx."
            )
        if self.loss_db_per_m * self.Dx > MAX_TOTAL_LOSS_DB:
            raise UsageError(
                f"loss_db_per_m={self.loss_db_per_m:g} over Dx={self.Dx:g} m is more than the limit of "
                f"{MAX_TOTAL_LOSS_DB:g} dB: lower one of them (0.08 dB/m is usual)."
            )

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
    def waveguide_y(self) -> np.ndarray:
        """y of each waveguide in metres, shape (M,)."""
        return np.zeros(1) if self.M == 1 else np.linspace(-self.Dy / 2, self.Dy / 2, self.M)

    @property
    def grid(self) -> Grid:
        """The paper's L-point grid. Raises a UsageError if N antennas do not fit on it."""
        step = self.Dx / (self.L - 1)
        grid = Grid(self.L, step, max(1, math.ceil((self.spacing - POSITION_TOLERANCE / 2) / step)))
        if grid.slack(self.N) < 0:
            raise UsageError(
                f"N={self.N} antennas do not fit on L={self.L} grid points over Dx={self.Dx:g} m: "
                f"use N={(self.L - 1) // grid.gap + 1} or fewer, or a larger L."
            )
        return grid


def watts(dbm: float | np.ndarray) -> np.ndarray:
    """Convert dBm to watts."""
    return 10 ** ((np.asarray(dbm, dtype=float) - 30) / 10)
