"""The loop over moves, which draws one antenna's new grid point by the Gumbel-max trick.

Add a Gumbel draw, times the temperature T, to the score of each point. The best sum then belongs to a point
with probability ∝ exp(score / T), so one pass over the grid is enough. At T = 0 it is the best point.

The scans differ only in their ``Scorer``.
"""

from typing import NamedTuple, Protocol

import numpy as np

from pinchcast.kernels.search import blocks, moves
from pinchcast.kernels.search.table import BLOCK, Search
from pinchcast.kernels.support.jit import kernel, kernel_method
from pinchcast.kernels.support.scalar import random

GUMBEL_PERIOD = 2**13  # draws that the scans share, each from its own random offset
NO_SCORE = -1e20  # below the score of any point worth drawing, and above that of a blocked one


class Chance(NamedTuple):
    """The random part of a scan."""

    gumbel: np.ndarray  # (GUMBEL_PERIOD + BLOCK,) Gumbel draws
    state: np.ndarray  # (1,) of the random numbers
    temperature: float  # in the units of the score


class Window(NamedTuple):
    """The part of waveguide m in which antenna n has one rank. Its points count from ``first``."""

    m: int
    n: int
    rank: int
    entries: np.ndarray  # (blocks, K, 2, BLOCK) of ``Search.table``
    ceiling: np.ndarray
    first: int
    chance: Chance
    offset: int  # of its first point's Gumbel draw


class Scorer(Protocol):
    """A NamedTuple that scores the moves of one antenna."""

    @kernel_method
    def draw(self, search: Search, window: Window, bar: float) -> tuple[int, float]:
        """The window's best point above ``bar`` for the lifted antenna, or −1, and the new bar."""

    @kernel_method
    def score(self, window: Window, block: int, scores: blocks.Block, bar: float) -> blocks.Block:
        """For ``best_point``: add a block's scores to ``scores``. It may stop once none can top ``bar``."""


@kernel(inline=True)
def move_antenna(search: Search, scorer: Scorer, chance: Chance, m: int, n: int, bar: float) -> int:
    """Move antenna n of waveguide m to a drawn point above ``bar``. Returns its rank, or −1 if it stays."""
    moves.occupy(search, m, search.point[m, n], -1)
    offset, chosen, chosen_rank = int(random(chance.state) * GUMBEL_PERIOD), -1, n
    low, high = moves.ranks(search, n)
    for rank in range(low, high):
        moves.lift(search, m, n, rank)
        entries, ceiling, first = moves.opening(search, m, n, rank)
        window = Window(m, n, rank, entries, ceiling, first, chance, offset + first)
        drawn, bar = scorer.draw(search, window, bar)
        if drawn >= 0:
            chosen, chosen_rank = first + drawn, rank
    if not moves.put_down(search, m, n, chosen_rank, chosen):
        return -1
    for k in range(len(search.channel)):
        search.channel[k, m] += moves.change(search, chosen_rank, k)
    return chosen_rank


@kernel(inline=True)
def best_point(scorer: Scorer, window: Window, bar: float) -> tuple[int, float]:
    """The point with the best score above ``bar``, or −1, and that score."""
    drawn = -1
    for block in range(len(window.entries)):
        scores = scorer.score(window, block, gumbel_block(window, block), bar)
        if blocks.any_above(scores, bar):
            lane, bar = blocks.block_best(scores)
            drawn = block * BLOCK + lane
    return drawn, bar


@kernel(inline=True)
def gumbel_block(window: Window, block: int) -> blocks.Block:
    """A block's Gumbel draws times the temperature. A blocked point gets less than ``NO_SCORE``."""
    draws = blocks.load_block(window.chance.gumbel, (window.offset + block * BLOCK) % GUMBEL_PERIOD)
    scaled = blocks.add_scaled(blocks.filled(-0.0), window.chance.temperature, draws)
    return blocks.lesser(blocks.load_block(window.ceiling, block * BLOCK), scaled)
