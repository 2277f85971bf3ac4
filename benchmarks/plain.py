"""``ao`` and ``mm`` as a careful researcher would write them: the yardstick for speed, and an oracle.

A channel table computed once for each layout, NumPy across the grid, and one parametrised CVXPY problem.
It shares only the constants, the layouts and the random starts with pinchcast.
"""

import functools

import cvxpy as cp
import numpy as np

from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.solvers.contract import random_starts

Surrogate = tuple[np.ndarray, np.ndarray, np.ndarray]


def solve(system: System, layouts: Layouts, algo: str) -> np.ndarray:
    """The rate of each layout. ``ao`` is for M = 1."""
    starts = zip(layouts.users, layouts.noise, *random_starts(system, layouts, system.grid), strict=True)
    return np.array(
        [_solve(system, _table(system, xy, noise), index, w, algo) for xy, noise, index, w in starts]
    )


def _table(system: System, users: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Each grid point's term, scaled so that |g|² is the SNR for a unit w; shape (M, K, L)."""
    x, y = np.linspace(0, system.Dx, system.L), system.waveguide_y[:, None, None]
    distance = np.sqrt((x - users[:, :1]) ** 2 + ((y - users[:, 1:]) ** 2 + system.h**2))
    amplitude = np.sqrt(system.eta * system.power / system.N / noise)[:, None] * np.exp(
        -system.attenuation * x
    )
    cycles = (distance + system.n_eff * x) / system.wavelength
    return amplitude / distance * np.exp(-2j * np.pi * (cycles - np.rint(cycles)))  # small angles are faster


def _solve(system: System, table: np.ndarray, index: np.ndarray, w: np.ndarray, algo: str) -> float:
    def channel() -> np.ndarray:
        return np.stack([table[m][:, index[m]].sum(axis=1) for m in range(system.M)], axis=1)

    gap, g = system.grid.gap, channel() @ w
    least = np.min(np.abs(g) ** 2)
    for _ in range(50):
        # Both objectives are c + 2·Re(a·g) − b·|g|².
        c, a, b = (0, 0 * g, -np.ones(len(g))) if algo == "ao" else _surrogate(g)
        for m in range(system.M):
            terms = w[m] * table[m]
            parts = np.stack(
                [terms.real, terms.imag, terms.real**2 + terms.imag**2, np.ones(terms.shape)], axis=1
            )
            weights = np.zeros((len(g), 1, 4))
            weights[:, 0, 2] = -b
            for n in range(system.N):
                others = g - terms[:, index[m, n]]
                slope = 2 * (a - b * others.conj())
                weights[:, 0, 0], weights[:, 0, 1] = slope.real, -slope.imag
                weights[:, 0, 3] = c + ((a + slope / 2) * others).real
                value = (weights @ parts).min(axis=0)[0]
                for other, point in enumerate(index[m].tolist()):
                    if other != n:
                        value[max(0, point - gap + 1) : point + gap] = -np.inf
                index[m, n] = value.argmax()
                g = others + terms[:, index[m, n]]
        if system.M > 1:
            h = channel()
            new = _transmit(h, _surrogate(g))
            if np.abs(h @ new).min() >= np.abs(g).min():
                w, g = new, h @ new
        before, least = least, np.min(np.abs(g) ** 2)
        if np.log2(least / before) < 1e-4:
            break
    return float(np.log2(1 + least))


def _surrogate(g: np.ndarray) -> Surrogate:
    """Lemma 2's c, a and b, at the noise that puts the strongest user at SNR 1."""
    power = np.abs(g) ** 2
    noise = power.max()
    b = power / (noise * (noise + power))
    return np.log1p(power / noise) - power / noise - noise * b, g.conj() / noise, b


def _transmit(h: np.ndarray, surrogate: Surrogate) -> np.ndarray:
    c, a, b = surrogate
    problem, linear, root = _p6(*h.shape), 2 * a[:, None] * h, np.sqrt(b)[:, None] * h
    # One parameter holds everything, because CVXPY's overhead grows with each.
    rows = np.vstack([linear, root, -1j * root])
    problem.param_dict["data"].value = np.column_stack(
        [rows.real, -rows.imag, np.concatenate([c, 0 * c, 0 * c])]
    )
    problem.solve(solver=cp.CLARABEL)
    real, imag = np.reshape(np.asarray(problem.var_dict["w"].value), (2, -1))
    return (real + 1j * imag) / np.linalg.norm(real + 1j * imag)


@functools.cache
def _p6(users: int, waveguides: int) -> cp.Problem:
    w, level = cp.Variable(2 * waveguides, name="w"), cp.Variable()
    rows = cp.Parameter((3 * users, 2 * waveguides + 1), name="data") @ cp.hstack([w, np.ones(1)])
    slack, real, imag = rows[:users] - level, rows[users : 2 * users], rows[2 * users :]
    cones = cp.SOC(slack + 1, cp.vstack([2 * real, 2 * imag, slack - 1]))  # real² + imag² ≤ slack
    return cp.Problem(cp.Maximize(level), [cones, cp.SOC(cp.Constant(1), w)])
