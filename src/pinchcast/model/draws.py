"""Random numbers addressed by (seed, purpose, realization), so that no result depends on what else ran.

They come from the raw words of the counter-based Philox generator, which NumPy keeps stable between
versions, and which can jump straight to any realization.
"""

import enum

import numpy as np


class Stream(enum.IntEnum):
    """What the numbers are for. The values decide every result: add to them, never change them.

    A design never sees the draws that score it. Its own come from the stream with DESIGN_ before the name.
    """

    USERS = 0
    START_POSITIONS = 1
    START_BEAMFORMER = 2
    SOLVER = 3
    BASELINE = 4
    POSITION_ERROR = 5
    USER_ERROR = 6
    DESIGN_POSITION_ERROR = 7
    DESIGN_USER_ERROR = 8
    CHANNEL = 9
    HOTSPOTS = 10
    EAVESDROPPERS = 11
    TARGETS = 12
    USER_HEIGHTS = 13
    EAVESDROPPER_HEIGHTS = 14
    TARGET_HEIGHTS = 15
    CHANNEL_ERROR = 16
    DESIGN_CHANNEL_ERROR = 17
    CHANNEL_DRAW = 18  # of the channel model, under statistical CSI
    DESIGN_CHANNEL_DRAW = 19


def words(seed: int, stream: Stream, first: int, count: int, width: int, lane: int = 0) -> np.ndarray:
    """Return uint64 words of shape (count, width) for realizations ``first`` onwards."""
    blocks = -(-width // 4)  # Philox yields four words for each counter value
    counter = np.array([first * blocks, 0, lane, 0], np.uint64)
    generator = np.random.Philox(key=np.array([seed, stream], np.uint64), counter=counter)
    raw = generator.random_raw(4 * blocks * count).reshape(count, 4 * blocks)
    return np.ascontiguousarray(raw[:, :width])


def uniform(seed: int, stream: Stream, first: int, count: int, width: int, lane: int = 0) -> np.ndarray:
    """Return numbers in [0, 1), shape (count, width)."""
    return (words(seed, stream, first, count, width, lane) >> np.uint64(11)) * 2.0**-53


def complex_normal(
    seed: int, stream: Stream, first: int, count: int, width: int, lane: int = 0
) -> np.ndarray:
    """Return complex numbers whose real and imaginary parts are standard normal, shape (count, width)."""
    u = uniform(seed, stream, first, count, 2 * width, lane)
    return np.sqrt(-2 * np.log1p(-u[:, :width])) * np.exp(2j * np.pi * u[:, width:])
