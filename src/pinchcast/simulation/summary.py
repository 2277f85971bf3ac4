"""From per-realization numbers to the metrics of a run."""

import hashlib
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pinchcast.model.results import Results, Stop, errors_show, widen

Samples = dict[str, np.ndarray]  # the columns of ``Results`` that hold one number for each realization


@dataclass(frozen=True)
class Estimate:
    """A mean and the half-width of its 95% Student interval, which is nan for a single sample."""

    mean: float
    half: float

    @property
    def low(self) -> float:
        """The lower end of the interval."""
        return self.mean - self.half

    @property
    def high(self) -> float:
        """The upper end of the interval."""
        return self.mean + self.half


def estimate(values: np.ndarray) -> Estimate:
    """The mean of the values with its 95% interval. For a paired comparison, pass the differences."""
    from scipy.special import stdtrit

    n = len(values)
    half = stdtrit(n - 1, 0.975) * values.std(ddof=1) / math.sqrt(n) if n > 1 else math.nan
    return Estimate(float(values.mean()), float(half))


@dataclass(frozen=True)
class Summary:
    """The scalar results of each realization, without the designs, so that a large run fits in memory."""

    samples: Samples
    baselines: tuple[str, ...]
    convergence: np.ndarray  # (T,) the mean rate after each iteration
    convergence_half: np.ndarray  # (T,) the half-width of its 95% interval
    digest: str  # a hash of all designs and rates, which changes if any bit does

    @property
    def has_errors(self) -> bool:
        """Whether errors in the positions moved any rate."""
        return errors_show(self.samples)

    def metrics(self) -> dict[str, float]:
        """The metrics of the MLflow run, by name."""
        samples, rate = self.samples, self.samples["rate"]
        metrics = _interval("rate", rate) | _interval("gap", samples["bound"] - rate)
        metrics |= {
            "rate_median": np.median(rate),
            "rate_p5": np.percentile(rate, 5),
            "bound_mean": samples["bound"].mean(),
            "iterations_mean": samples["iterations"].mean(),
            "not_converged_share": np.mean(samples["stop"] == Stop.MAX_ITERATIONS),
            "fallbacks": samples["fallbacks"].sum(),
            "solver_time_ms": 1000 * samples["seconds"].mean(),
        }
        metrics |= {
            key: samples[key].mean() for key in ("user_margin_mm", "position_margin_mm") if key in samples
        }
        if self.has_errors:
            for prefix in ("", *(f"{name}_" for name in self.baselines)):
                metrics |= _interval(f"{prefix}misplaced", samples[f"{prefix}misplaced_mean"])
                metrics[f"{prefix}misplaced_p5"] = samples[f"{prefix}misplaced_p5"].mean()
        for name in self.baselines:
            metrics |= _interval(f"{name}_rate", samples[f"{name}_rate"])
            metrics |= _interval(f"{name}_gain", rate - samples[f"{name}_rate"])
            if self.has_errors:
                metrics |= _interval(
                    f"{name}_misplaced_gain", samples["misplaced_mean"] - samples[f"{name}_misplaced_mean"]
                )
            metrics[f"{name}_bound_mean"] = samples[f"{name}_bound"].mean()
            metrics[f"{name}_fallbacks"] = samples[f"{name}_fallbacks"].sum()
            metrics[f"{name}_time_ms"] = 1000 * samples[f"{name}_seconds"].mean()
        if self.baselines:  # without errors, these columns hold the rates
            best = max((samples[f"{name}_misplaced_mean"] for name in self.baselines), key=np.mean)
            metrics |= _interval("gain", samples["misplaced_mean"] - best)
        return {key: float(value) for key, value in metrics.items() if math.isfinite(value)}


def summarise(batches: Iterable[Results]) -> Summary:
    """Reduce results batch by batch."""
    from scipy.special import stdtrit

    scalars: dict[str, list[np.ndarray]] = {}
    digests: dict[str, hashlib._Hash] = {}
    moments, names = np.zeros((2, 1)), ()
    for batch in batches:
        names = tuple(batch.baselines)  # type: ignore[assignment]
        for key, values in batch.columns().items():
            if values.ndim == 1:
                scalars.setdefault(key, []).append(values.copy())
            if key in ("positions", "misplaced_mean") or key.endswith(("rate", "bound", "beamformer")):
                digests.setdefault(key, hashlib.sha256()).update(np.ascontiguousarray(values).data)
        length = max(moments.shape[1], batch.trace.shape[1])
        moments = widen(moments, length) + widen(np.stack([batch.trace, batch.trace**2]).sum(axis=1), length)
    samples = {key: np.concatenate(values) for key, values in scalars.items()}
    n = len(samples["rate"])
    mean, square = moments / n
    half = stdtrit(n - 1, 0.975) * np.sqrt(np.maximum(square - mean**2, 0) / max(1, n - 1))
    digest = hashlib.sha256(b"".join(digests[key].digest() for key in sorted(digests))).hexdigest()[:16]
    return Summary(samples, names, mean, half, digest)


def _interval(name: str, values: np.ndarray) -> dict[str, float]:
    found = estimate(values)
    return {f"{name}_mean": found.mean, f"{name}_ci_low": found.low, f"{name}_ci_high": found.high}
