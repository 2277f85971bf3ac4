"""Oracles for analog and hybrid arrays, in which each RF chain drives N phase shifters."""

import numpy as np

from benchmarks.oracles.case import Answer, Case
from benchmarks.oracles.linear import mmse_rates
from benchmarks.oracles.search import Family, best, points, shares


def phase_shifters(case: Case) -> Answer:
    """A closed form for one user, and a search over the phases for one group or for unicast."""
    M, N, K = case.system.M, case.system.N, case.system.K
    channel = case.channel.reshape(K, M, N) / np.sqrt(N)
    if K == 1:
        gain = (np.abs(channel).sum(axis=2) ** 2).sum()
        value = case.by_least_power(lambda rates: (2 ** rates[0] - 1) / gain)
        return Answer(value, bound=value)

    def chains(x: np.ndarray) -> np.ndarray:
        """The channels (B, K, M) from the RF chains. The first M·N parameters are the phases."""
        return np.einsum("kmn,bmn->bkm", channel, np.exp(1j * x[:, : M * N]).reshape(-1, M, N))

    def one_group(x: np.ndarray, power: np.ndarray) -> np.ndarray:
        """The other parameters share the power among the chains."""
        heard = np.einsum("bkm,bm->bk", chains(x), np.sqrt(power * shares(x[:, M * N :])))
        return np.log2(1 + np.abs(heard) ** 2)[:, None]

    def unicast(x: np.ndarray, power: np.ndarray) -> np.ndarray:
        """The other parameters share the power among the users of the dual uplink."""
        return mmse_rates(chains(x), power * shares(x[:, M * N :]))[..., None]

    limits, powers = (one_group, M) if case.system.G == 1 else (unicast, K)
    return Answer(best(case, Family(limits, points(angles=M * N, log_powers=powers)), starts=8))
