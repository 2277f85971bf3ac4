"""The loop over moves, which samples one antenna's new grid point by the Gumbel-max trick.

Add a Gumbel random number, times the temperature T, to the score of each point. The highest sum then belongs
to a point with probability ∝ exp(score / T), so one pass over the grid (a scan) is enough. At T = 0 it is the
best point.

The scans differ only in their ``MoveScorer``. A point counts only if its sum is above the ``cutoff``, which
rises to the highest sum so far.
"""

from typing import NamedTuple, Protocol

import numpy as np

from pinchcast.kernels.search import blocks, moves
from pinchcast.kernels.search.table import BLOCK, Search
from pinchcast.kernels.support.jit import kernel, kernel_method
from pinchcast.kernels.support.scalar import random

GUMBEL_PERIOD = 2**13  # the length of one table of Gumbel samples, which each scan reads from a random offset
NO_SCORE = -1e20  # below the score of any point worth sampling, and above that of a blocked one


class Sampler(NamedTuple):
    """The random part of a scan."""

    gumbel: np.ndarray  # (GUMBEL_PERIOD + BLOCK,) Gumbel samples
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
    sampler: Sampler
    offset: int  # of its first point's Gumbel sample


class MoveScorer(Protocol):
    """A NamedTuple that scores the moves of one antenna."""

    @kernel_method
    def sample(self, search: Search, window: Window, cutoff: float) -> tuple[int, float]:
        """The window's best point above ``cutoff`` for the removed antenna, or −1, and the new cutoff."""

    @kernel_method
    def score(self, window: Window, block: int, scores: blocks.Block, cutoff: float) -> blocks.Block:
        """For ``best_point``: add a block's scores to ``scores``. It may stop if none can beat ``cutoff``."""


@kernel(inline=True)
def move_antenna(search: Search, scorer: MoveScorer, sampler: Sampler, m: int, n: int, cutoff: float) -> int:
    """Move antenna n of waveguide m to a sampled point. Returns its new rank, or −1 if it stays."""
    moves.occupy(search, m, search.point[m, n], -1)
    offset, chosen, chosen_rank = int(random(sampler.state) * GUMBEL_PERIOD), -1, n
    low, high = moves.ranks(search, n)
    for rank in range(low, high):
        moves.remove_antenna(search, m, n, rank)
        entries, ceiling, first = moves.points_for_rank(search, m, n, rank)
        window = Window(m, n, rank, entries, ceiling, first, sampler, offset + first)
        sampled, cutoff = scorer.sample(search, window, cutoff)
        if sampled >= 0:
            chosen, chosen_rank = first + sampled, rank
    if not moves.insert_antenna(search, m, n, chosen_rank, chosen):
        return -1
    for k in range(len(search.channel)):
        search.channel[k, m] += moves.change(search, m, chosen_rank, k)
    return chosen_rank


@kernel(inline=True)
def best_point(scorer: MoveScorer, window: Window, cutoff: float) -> tuple[int, float]:
    """The point with the best score above ``cutoff``, or −1, and that score."""
    sampled = -1
    for block in range(len(window.entries)):
        scores = scorer.score(window, block, gumbel_block(window, block), cutoff)
        if blocks.any_above(scores, cutoff):
            lane, cutoff = blocks.block_best(scores)
            sampled = block * BLOCK + lane
    return sampled, cutoff


@kernel(inline=True)
def gumbel_block(window: Window, block: int) -> blocks.Block:
    """A block's Gumbel samples times the temperature. A blocked point gets less than ``NO_SCORE``."""
    gumbel = blocks.load_block(window.sampler.gumbel, (window.offset + block * BLOCK) % GUMBEL_PERIOD)
    scaled = blocks.add_scaled(blocks.filled(-0.0), window.sampler.temperature, gumbel)
    return blocks.lesser(blocks.load_block(window.ceiling, block * BLOCK), scaled)
