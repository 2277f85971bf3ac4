"""The outage probability: the share of layouts whose rate is below a target."""

import numpy as np

from pinchcast.simulation.summary import Summary


def achieved(summary: Summary, baseline: str = "") -> np.ndarray:
    """Each layout's rate for PASS or a baseline; with an error, its mean under that error. Shape (R,)."""
    prefix = f"{baseline}_" if baseline else ""
    return summary.samples.get(f"{prefix}misplaced_mean", summary.samples[f"{prefix}rate"])


def binomial_interval(count: np.ndarray | int, total: int) -> tuple[np.ndarray, np.ndarray]:
    """The exact (Clopper–Pearson) 95% interval of a probability, from ``count`` events in ``total``."""
    from scipy.special import betaincinv

    k = np.asarray(count)
    low = np.where(k > 0, betaincinv(np.maximum(k, 1), total - k + 1, 0.025), 0.0)
    return low, np.where(k < total, betaincinv(k + 1, np.maximum(total - k, 1), 0.975), 1.0)


def metrics(summary: Summary, target_rate: float | None) -> dict[str, float]:
    """``target_rate``, ``outage_{mean,ci_low,ci_high}`` and ``NAME_outage_...``; nothing without a target."""
    if target_rate is None:
        return {}
    found = {"target_rate": float(target_rate)}
    for baseline in ("", *summary.baselines):
        rates, name = achieved(summary, baseline), f"{baseline}_outage" if baseline else "outage"
        count = int((rates < target_rate).sum())
        low, high = binomial_interval(count, len(rates))
        found |= {
            f"{name}_mean": count / len(rates),
            f"{name}_ci_low": float(low),
            f"{name}_ci_high": float(high),
        }
    return found
