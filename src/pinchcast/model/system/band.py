"""The subcarriers of a band. Over a band, channels and beamformers have one more axis."""

import math

import numpy as np

from pinchcast.model.system.geometry import SPEED_OF_LIGHT, Geometry

WIDEST_BAND = 0.1  # of the carrier; beyond it, n_eff, the loss and the antennas would change across the band
# Without the key ``subcarriers``, there are this many times as many as are needed, and at least the fewest.
_OVERSAMPLING, _FEWEST_SUBCARRIERS = 2, 32


class Band(Geometry):
    """The part of a ``System`` that follows from ``bandwidth_mhz`` and ``subcarriers``."""

    @property
    def has_band(self) -> bool:
        """Whether channels and beamformers have an axis for the subcarriers."""
        return self.bandwidth_mhz > 0

    @property
    def subcarriers_needed(self) -> int:
        """2·B·τ, for the greatest difference τ between two delays in the room. Fewer can miss a fade."""
        longest_detour = max(self.Dx, self.Dy) + self.n_eff * self.length + np.ptp(self.waveguide_h)
        return math.ceil(2e6 * self.bandwidth_mhz * longest_detour / SPEED_OF_LIGHT)

    @property
    def subcarrier_count(self) -> int:
        """S, the number of subcarriers; 1 without a band."""
        chosen = max(_FEWEST_SUBCARRIERS, _OVERSAMPLING * self.subcarriers_needed)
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
