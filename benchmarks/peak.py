"""The scan against the arithmetic peak of one core."""

import functools
from typing import Any

import numba
import numpy as np

from benchmarks.timing import best_of
from pinchcast.kernels.paper import surrogate
from pinchcast.kernels.paper.sweep import scan, set_polynomial
from pinchcast.kernels.search import moves, table
from pinchcast.kernels.support.simd import LANES, fma, load, splat, store
from pinchcast.model.system import System
from pinchcast.model.users import sample_layouts
from pinchcast.solvers.contract import random_starts
from pinchcast.solvers.fast.layout_arrays import layout_arrays

# Independent sums. AVX-512 needs 12 to hide the latency of a multiply-add; AVX2 has registers for only 6.
_CHAINS = (6, 12)
_FLOPS = 8  # four fused multiply-adds for each user and grid point


@numba.njit
def _multiply_add(data: np.ndarray, rounds: int, chains: int) -> None:
    x = splat(np.float32(0.5))
    a, b, c, d = load(data, 0), load(data, 16), load(data, 32), load(data, 48)
    e, f, g, h = load(data, 64), load(data, 80), load(data, 96), load(data, 112)
    i, j, k, m = load(data, 128), load(data, 144), load(data, 160), load(data, 176)
    if chains == 6:
        for _ in range(rounds):
            a, b, c = fma(a, x, x), fma(b, x, x), fma(c, x, x)
            d, e, f = fma(d, x, x), fma(e, x, x), fma(f, x, x)
    else:
        for _ in range(rounds):
            a, b, c, d = fma(a, x, x), fma(b, x, x), fma(c, x, x), fma(d, x, x)
            e, f, g, h = fma(e, x, x), fma(f, x, x), fma(g, x, x), fma(h, x, x)
            i, j, k, m = fma(i, x, x), fma(j, x, x), fma(k, x, x), fma(m, x, x)
    store(data, 0, fma(fma(fma(a, b, c), fma(d, e, f), fma(g, h, i)), fma(j, k, m), x))


@numba.njit
def _scans(s: table.Search, rounds: int) -> int:
    total = 0
    for _ in range(rounds):
        total += scan(s.table[0], s.ceiling[0], s.polynomial)
        s.ceiling[0, -1] -= 1  # or the compiler would scan only once
    return total


def measure() -> tuple[float, float, int]:
    """GFLOP/s of the scan and of bare multiply-adds, and the packed multiply-adds in the scan's assembly."""
    system = System()
    layouts = sample_layouts(system, 1)
    search = table.new_search(system, layouts, system.grid)
    f, (index, w) = surrogate.new_surrogate(system.K), random_starts(system, layouts, system.grid)
    table.load_layout(search, layout_arrays(system, layouts), 0)
    moves.set_design(search, index[0], w[0])
    surrogate.set_surrogate(f, search.signal, True)
    moves.remove_antenna(search, 0, 0, 0)
    set_polynomial(search, f, 0, 0, f.value.min(), 1.0)
    rounds, data = 10**6, np.ones(max(_CHAINS) * LANES, np.float32)
    scanning = best_of(lambda: _scans(search, rounds))[0]
    bare = min(best_of(functools.partial(_multiply_add, data, 50 * rounds, n))[0] / n for n in _CHAINS)
    compile_: Any = numba.njit  # the cached kernel has no machine code to show
    fresh = compile_(scan.py_func)
    fresh(search.table[0], search.ceiling[0], search.polynomial)
    lines = next(iter(fresh.inspect_asm().values())).splitlines()
    packed = sum(
        ("vfmadd" in line and "ps\t" in line) or ("fmla" in line and ".4s" in line) for line in lines
    )
    flops = _FLOPS * system.K * system.L * rounds
    return flops / scanning / 1e9, 2 * LANES * 50 * rounds / bare / 1e9, packed
