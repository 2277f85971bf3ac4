"""Optimises the beamformer of a fixed array."""

import dataclasses

import numpy as np

from pinchcast.baselines.arrays import Array
from pinchcast.baselines.phased import phased_beamformers
from pinchcast.solvers.beamforming import Beamformers, digital_beamformers

_DIGITAL_STARTS = 4


def design(array: Array, channel: np.ndarray, seeds: np.ndarray) -> Beamformers:
    """Unit-norm beamformers for channels of shape (R, K, antennas), scaled by the noise."""
    digital = digital_beamformers(channel, seeds, _DIGITAL_STARTS if array.digital else 0)
    if array.digital:
        return digital
    return dataclasses.replace(digital, w=phased_beamformers(channel, array.chains, digital.w, seeds))
