"""Closed-form ergodic multicast rates of one antenna for users on the line y = ŷ, as printed and corrected.

With A = h² + ŷ² and P = η·Pt/σ², the rate is log₂(1 + P/(d² + A)), where d is the distance along x to
the farthest user: half the users' range for PASS, and the largest |x − Dx/2| for the fixed antenna.
Order statistics of K uniform users give the density of d, and the rate is integrated over it.
All functions return bit/s/Hz. ``printed`` selects the paper's text, which holds for K = 2 only.
"""

import math
from collections.abc import Callable

from scipy import integrate

from pinchcast.errors import UsageError
from pinchcast.model.system import System, watts


def pass_rate(system: System, *, printed: bool = False) -> float:
    """The mean rate of PASS. The range of K users has the density K(K−1)·d^(K−2)·(Dx − d)/Dx^K.

    Lemma 1 integrates the density for two users in closed form; for any K it is integrated numerically.
    """
    a, p = _constants(system)
    K = system.K
    if printed:
        return 2 * (_j(a + p, system.Dx) - _j(a, system.Dx)) / (system.Dx**2 * math.log(2))
    if K == 1:
        return math.log2(1 + p / a)
    return _mean_rate(system, lambda u: K * (K - 1) * u ** (K - 2) * (1 - u))


def fixed_rate(system: System) -> float:
    """The mean rate of the antenna at Dx/2, as printed: its d has the density (2K/Dx)·(2d/Dx)^(K−1)."""
    return _mean_rate(system, lambda u: system.K * u ** (system.K - 1))


def pass_approximation(system: System, *, printed: bool = False) -> float:
    """log₂(P/A) − K(K−1)·Dx²/(4A(K+1)(K+2)·ln 2). It needs Dx² ≪ 4A as well as a high SNR."""
    K = 2 if printed else system.K
    return _approximation(system, K * (K - 1) / ((K + 1) * (K + 2)))


def fixed_approximation(system: System) -> float:
    """log₂(P/A) − K·Dx²/(4A(K+2)·ln 2), under the same conditions. The print is right."""
    return _approximation(system, system.K / (system.K + 2))


def gain(system: System, *, printed: bool = False) -> float:
    """ΔC, the mean rate of PASS minus that of the fixed antenna."""
    return pass_rate(system, printed=printed) - fixed_rate(system)


def gain_approximation(system: System, *, printed: bool = False) -> float:
    """ΔC ≈ K·Dx²/(2A(K+1)(K+2)·ln 2). The printed (1/24 − K/(4(K+2)))·Dx²/(A·ln 2) has the wrong sign too."""
    difference = pass_approximation(system, printed=printed) - fixed_approximation(system)
    return -difference if printed else difference


def _constants(system: System) -> tuple[float, float]:
    plain = (system.M, system.N, system.G, system.placement, system.loss_db_per_m, system.radiation)
    if plain != (1, 1, 1, "line", 0, "equal") or isinstance(system.noise_dbm, tuple):
        raise UsageError(
            "The closed forms need M=1, N=1, G=1, placement=line, loss_db_per_m=0, radiation=equal and one "
            "noise_dbm for all users."
        )
    if system.waveguide_y[0]:
        raise UsageError("The closed forms need the waveguide at y = 0: drop waveguide_y, and move line_y.")
    if system.user_height or system.waveguide_h[0] != system.h:
        raise UsageError("The closed forms have one height: drop user_height and waveguide_h, and change h.")
    return system.h**2 + system.line_y**2, system.eta * system.power / float(watts(system.noise_dbm))


def _mean_rate(system: System, density: Callable[[float], float]) -> float:
    """The mean over u = 2d/Dx in [0, 1]."""
    a, p = _constants(system)
    return integrate.quad(
        lambda u: density(u) * math.log1p(p / ((u * system.Dx / 2) ** 2 + a)) / math.log(2),
        0, 1, points=[1 - 1 / (system.K + 1)], epsabs=0, epsrel=1e-10, limit=200,
    )[0]  # fmt: skip


def _approximation(system: System, mean_square_u: float) -> float:
    a, p = _constants(system)
    return math.log2(p / a) - mean_square_u * system.Dx**2 / (4 * a * math.log(2))


def _j(c: float, length: float) -> float:
    """Lemma 1's J(C) = Dx·I₁(C) − I₂(C)."""
    t = length / 2
    first = 2 * (t * math.log(t * t + c) - 2 * t + 2 * math.sqrt(c) * math.atan(t / math.sqrt(c)))
    second = 2 * (t * t * math.log(t * t + c) + c * math.log1p(t * t / c) - t * t)
    return length * first - second
