"""Oracles from the semidefinite relaxation (SDR): multicast groups, targets and secrecy."""

import functools
import warnings
from typing import Any

import numpy as np
import scipy.linalg
from scipy.optimize import minimize

from benchmarks.oracles.case import Answer, Case
from benchmarks.oracles.linear import in_span

PRECISION = 0.004  # bit/s/Hz, of a bisection
GUESSES_DB = (0, 30, 60, 90, 120)  # SNRs around which a least power is sought
DRAWS, POLISHED = 200, 3  # how many Gaussian randomisations are drawn, and how many of them are polished


def multicast(case: Case) -> Answer:
    """Max-min or the least power, for any groups and targets."""
    return Answer(case.by_least_power(functools.partial(power_for, case), PRECISION))


def power_for(case: Case, rates: np.ndarray) -> float:
    """The watts that give the groups these rates and light the targets. Max-min gives up above Pt."""
    problem = (case.channel, case.groups, rates, case.targets)
    if case.objective != "power":
        return least_power(*problem, guess=case.budget, limit=case.budget)
    return min(least_power(*problem, guess=case.power_at(snr_db)) for snr_db in GUESSES_DB)


def least_power(
    users: np.ndarray,
    groups: np.ndarray,
    rates: np.ndarray,
    targets: np.ndarray,
    guess: float,
    limit: float = np.inf,
) -> float:
    """The watts of a design with the groups' rates, in which each target receives 1; ∞ if none is found."""
    rows, sinr = np.vstack([users, targets]), 2 ** rates[groups] - 1
    own = groups[:, None] == np.arange(len(rates))
    # A user needs signal / SINR − interference ≥ 1, and a target needs the sum of all beams' powers ≥ 1.
    signs = np.where(own, 1 / np.where(sinr > 0, sinr, 1)[:, None], -1)
    signs = np.vstack([signs, np.ones((len(targets), len(rates)))])
    needed = np.append(sinr > 0, np.ones(len(targets), bool))
    factors, least = (np.eye(len(rows))[..., None] * signs)[needed], np.inf
    # The beams that light a target may have to interfere far above the noise.
    for interference in (1, 1e3, 1e6) if len(targets) and len(rates) > 1 else (1,):
        least = min(least, _least_norm(rows, factors, guess, limit, interference))
        if least <= limit < np.inf:
            break
    return least


def secrecy(case: Case) -> Answer:
    """A generalised eigenvector for one user and one eavesdropper, and otherwise the relaxation."""
    K, rows = case.system.K, in_span(case.channel)
    if len(rows) == 2:
        forms = [np.eye(rows.shape[1]) + case.budget * np.outer(row.conj(), row) for row in rows]
        ratios, beams = scipy.linalg.eigh(*forms)
        user, spy = np.log2(1 + case.budget * np.abs(rows @ beams[:, -1] / np.linalg.norm(beams[:, -1])) ** 2)
        return Answer(max(user - spy, 0), max(np.log2(ratios[-1]), 0))

    def power(rates: np.ndarray) -> float:
        """Each pair of a user and an eavesdropper needs 1 + SNR ≥ ratio · (1 + the eavesdropper's SNR)."""
        ratio, each = 2 ** rates[0], np.eye(len(rows))
        pairs = (each[:K, None] - ratio * each[K:]) / (ratio - 1)
        return _least_norm(rows, pairs.reshape(-1, len(rows), 1), case.budget, case.budget)

    return Answer(case.by_least_power(power, PRECISION))


def _least_norm(
    rows: np.ndarray, factors: np.ndarray, guess: float, limit: float, interference: float = 1
) -> float:
    """The least ‖W‖² found with Σ factors[i, k, g] · |rows[k] · w_g|² ≥ 1 for each i, summed over k and g.

    The problem is well conditioned if the power is near ``guess``, and the users hear about ``interference``.
    With a finite ``limit``, the search ends as soon as it knows on which side of it the answer lies.
    """
    cost, forms = _whitened_forms(in_span(rows) * np.sqrt(guess), factors, interference)
    sizes = np.linalg.norm(forms.reshape(len(forms), -1), axis=1)
    forms, needs = forms / sizes[:, None, None, None], 1 / sizes
    covariances = _relaxed(cost, forms, needs)
    if covariances is None or (bound := guess * np.vdot(cost, covariances)) > limit:
        return np.inf

    def powers(beams: np.ndarray) -> np.ndarray:
        """The power of each design (B, G, n), once it is scaled to meet its tightest constraint."""
        reached = (np.einsum("bgm,igmn,bgn->bi", beams, forms, beams) / needs).min(axis=1)
        sent = guess * np.einsum("bgm,gmn,bgn->b", beams, cost, beams)
        return np.divide(sent, reached, out=np.full(len(beams), np.inf), where=reached > 0)

    # In real numbers, a complex covariance of rank one has two equal eigenvalues. Any draw gives its beam.
    values, vectors = np.linalg.eigh(covariances)
    draws = np.random.default_rng(0).normal(size=(DRAWS, *values.shape))
    draws[0, :, :-1] = 0  # the principal eigenvector
    beams = np.einsum("gmn,bgn->bgm", vectors, draws * np.sqrt(values.clip(1e-30)))
    beams *= np.sqrt(values.clip(0).sum(axis=1))[:, None] / np.linalg.norm(beams, axis=2, keepdims=True)
    drawn = powers(beams)
    least = drawn.min()
    for start in beams[np.argsort(drawn, kind="stable")[:POLISHED]]:
        if least <= (limit if np.isfinite(limit) else 1.0005 * bound):
            break
        least = min(least, powers(_polished(cost * guess / bound, forms, needs, start)[None])[0])
    return float(least)


def _whitened_forms(
    rows: np.ndarray, factors: np.ndarray, interference: float
) -> tuple[np.ndarray, np.ndarray]:
    """The power (G, n, n) and the constraints (I, G, n, n), as real quadratic forms of the whitened beams.

    A beam's basis shrinks the directions in which it interferes, so that a deep null needs no high accuracy.
    """
    outer = np.einsum("km,kn->kmn", rows.conj(), rows)
    harm = np.einsum("kg,kmn->gmn", (-factors).max(axis=0).clip(0), outer)
    values, vectors = np.linalg.eigh(harm)
    bases = vectors / np.sqrt(1 + values.clip(0) / interference)[:, None]
    heard = rows @ bases
    cost = bases.conj().swapaxes(1, 2) @ bases
    forms = np.einsum("ikg,gkm,gkn->igmn", factors, heard.conj(), heard)
    cost, forms = (np.block([[each.real, -each.imag], [each.imag, each.real]]) for each in (cost, forms))
    return cost, forms


@functools.cache
def _program(constraints: int, G: int, n: int) -> Any:
    """The relaxation with its data as parameters, so that CVXPY compiles each size only once."""
    import cvxpy

    stacked = cvxpy.hstack([cvxpy.vec(cvxpy.Variable((n, n), PSD=True, name=f"{g}"), "C") for g in range(G)])
    cost = cvxpy.Parameter(G * n * n, name="cost")
    forms = cvxpy.Parameter((constraints, G * n * n), name="forms")
    needs = cvxpy.Parameter(constraints, name="needs")
    return cvxpy.Problem(cvxpy.Minimize(cost @ stacked), [forms @ stacked >= needs])


def _relaxed(cost: np.ndarray, forms: np.ndarray, needs: np.ndarray) -> np.ndarray | None:
    """The beams' covariances (G, n, n) at the relaxation's optimum, or None if CVXPY finds none."""
    import cvxpy

    program, scale = _program(*forms.shape[:3]), needs.max()
    data = {"cost": cost.ravel(), "forms": forms.reshape(len(forms), -1), "needs": needs / scale}
    for name, value in data.items():
        program.param_dict[name].value = value
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # each design is scored anew
            program.solve("CLARABEL", warm_start=False, max_threads=1)
    except cvxpy.SolverError:
        return None
    if not program.status.startswith("optimal"):
        return None
    return scale * np.array([program.var_dict[f"{g}"].value for g in range(len(cost))])


def _polished(cost: np.ndarray, forms: np.ndarray, needs: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The beams (G, n) at which SLSQP ends. It keeps a small margin, so that they are feasible."""
    scale = np.linalg.norm(start)
    power = scipy.linalg.block_diag(*cost) * scale**2
    heard = np.array([scipy.linalg.block_diag(*form) for form in forms])
    constraint = {
        "type": "ineq",
        "fun": lambda x: heard @ x @ x - needs / scale**2 - 1e-10,
        "jac": lambda x: 2 * heard @ x,
    }
    found = minimize(
        lambda x: (x @ power @ x, 2 * power @ x),
        start.ravel() / scale,
        jac=True,
        method="SLSQP",
        constraints=constraint,
        options={"maxiter": 60, "ftol": 1e-10},
    )
    return scale * found.x.reshape(start.shape)
