"""From per-realization numbers to the metrics of a run."""

import hashlib
import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from pinchcast.model.designs import Stop
from pinchcast.model.objective import Objective
from pinchcast.model.results import Results, errors_show, is_variable, widen

Samples = dict[str, np.ndarray]  # the columns of ``Results`` that hold one number for each realization
_ROUNDING = 1e-12  # relative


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
    """The mean of the values with its 95% interval. For a paired comparison, pass the differences.

    NaN marks an infeasible layout and is left out, so show the feasible share next to the result.
    """
    from scipy.special import stdtrit

    values = values[~np.isnan(values)]
    n = len(values)
    if n == 0:
        return Estimate(math.nan, math.nan)
    half = stdtrit(n - 1, 0.975) * values.std(ddof=1) / math.sqrt(n) if n > 1 else math.nan
    return Estimate(float(values.mean()), float(half))


def spread(values: np.ndarray) -> float:
    """The standard deviation of the finite values; 0 if they differ only by rounding."""
    values = values[np.isfinite(values)]
    deviation = float(np.std(values)) if len(values) else 0.0
    return deviation if deviation > _ROUNDING * np.abs(values).max(initial=0) else 0.0


@dataclass(frozen=True)
class Summary:
    """The scalar results of each realization, without the designs, so that a large run fits in memory."""

    samples: Samples
    baselines: tuple[str, ...]
    convergence: np.ndarray  # (T,) the mean value after each iteration, over the layouts feasible by then
    convergence_half: np.ndarray  # (T,) the half-width of its 95% interval
    convergence_covered: np.ndarray  # (T,) the share of the layouts that are feasible by then
    digest: str  # a hash of all designs and rates, which changes if any bit does
    objective: Objective = field(default_factory=Objective)
    for_carrier: bool = False  # the run has a band, but the algorithm and its convergence saw the carrier

    @property
    def has_errors(self) -> bool:
        """Whether an error moved any rate."""
        return errors_show(self.samples)

    def gain(self, baseline: str, column: str = "value") -> np.ndarray:
        """(R,) by how much PASS is better than a baseline; NaN unless both solve the layout."""
        return self.objective.sign * (self.samples[column] - self.samples[f"{baseline}_{column}"])

    def metrics(self) -> dict[str, float]:
        """The metrics of the MLflow run, by name. Those of the value are over the feasible layouts."""
        samples, rate, sign = self.samples, self.samples["rate"], self.objective.sign
        value = samples["value"]
        metrics = _interval("gap", sign * (samples["bound"] - value))
        if len(feasible := value[~np.isnan(value)]):
            metrics["value_median"] = np.median(feasible)
            metrics["value_p5"] = sign * np.percentile(sign * feasible, 5)  # 5% of the layouts are worse
        metrics["rate_median"] = np.median(rate)
        metrics["rate_p5"] = np.percentile(rate, 5)
        metrics["iterations_mean"] = samples["iterations"].mean()
        metrics["not_converged_share"] = np.mean(samples["stop"] == Stop.MAX_ITERATIONS)
        metrics["fallbacks"] = samples["fallbacks"].sum()
        metrics["solver_time_ms"] = 1000 * samples["seconds"].mean()
        for key in ("user_margin_mm", "position_margin_mm"):
            if key in samples:
                metrics[key] = samples[key].mean()
        for prefix in ("", *(f"{name}_" for name in self.baselines)):
            metrics |= self._scheme_metrics(prefix)
        for name in self.baselines:
            metrics |= _interval(f"{name}_gain", self.gain(name))
            if self.has_errors:
                metrics |= _interval(f"{name}_misplaced_gain", self.gain(name, "misplaced_mean"))
            metrics[f"{name}_fallbacks"] = samples[f"{name}_fallbacks"].sum()
            metrics[f"{name}_time_ms"] = 1000 * samples[f"{name}_seconds"].mean()
        gains = [self.gain(name, "misplaced_mean") for name in self.baselines]  # without errors, of the value
        if gains := [gain for gain in gains if not np.isnan(gain).all()]:
            metrics |= _interval("gain", min(gains, key=np.nanmean))
        return {key: float(value) for key, value in metrics.items() if math.isfinite(value)}

    def _scheme_metrics(self, prefix: str) -> dict[str, float]:
        """The metrics that PASS and each baseline have alike."""
        own = {key.removeprefix(prefix): v for key, v in self.samples.items() if key.startswith(prefix)}
        feasible = ~np.isnan(own["value"])
        metrics = _interval("rate", own["rate"]) | _interval("value", own["value"])
        metrics["feasible_share"] = feasible.mean()
        metrics["bound_mean"] = own["bound"][feasible].mean() if feasible.any() else math.nan
        if "value_at_outage" in own:
            metrics |= _interval("value_at_outage", own["value_at_outage"])
        if self.has_errors:
            metrics |= _interval("misplaced", own["misplaced_mean"])
            metrics["misplaced_p5"] = estimate(own["misplaced_p5"]).mean
            if "misplaced_feasible_share" in own:
                metrics["misplaced_feasible_share"] = own["misplaced_feasible_share"].mean()
        return {prefix + key: value for key, value in metrics.items()}


def summarise(batches: Iterable[Results], for_carrier: bool = False) -> Summary:
    """Reduce results batch by batch. ``for_carrier`` keeps the band's values out of the convergence."""
    from scipy.special import stdtrit

    scalars: dict[str, list[np.ndarray]] = {}
    digests: dict[str, hashlib._Hash] = {}
    moments = np.zeros((3, 1))
    for batch in batches:
        objective, names = batch.objective, tuple(batch.baselines)  # all batches have the same
        hashed = ("rate", "bound", "beamformer", *["value"] * (not objective.is_least_rate))
        for key, values in batch.columns().items():
            if values.ndim == 1:
                scalars.setdefault(key, []).append(values.copy())
            if key in ("positions", "misplaced_mean") or key.endswith(hashed) or is_variable(key):
                digests.setdefault(key, hashlib.sha256()).update(np.ascontiguousarray(values).data)
        trace = _before_the_end(batch) if for_carrier else batch.trace
        length = max(moments.shape[1], trace.shape[1])
        powers = np.stack([~np.isnan(trace), trace, trace**2])
        moments = widen(moments, length) + widen(np.nansum(powers, axis=1), length)
    samples = {key: np.concatenate(values) for key, values in scalars.items()}
    n = np.where(moments[0] > 0, moments[0], np.nan)
    mean, square = moments[1:] / n
    half = stdtrit(n - 1, 0.975) * np.sqrt(np.maximum(square - mean**2, 0) / np.maximum(1, n - 1))
    digest = hashlib.sha256(b"".join(digests[key].digest() for key in sorted(digests))).hexdigest()[:16]
    covered = np.ones(len(mean)) if for_carrier else moments[0] / len(samples["value"])
    return Summary(samples, names, mean, half, covered, digest, objective, for_carrier)


def _before_the_end(batch: Results) -> np.ndarray:
    """Traces that stay at their last step but one; NaN if there is none."""
    steps = np.minimum(np.arange(batch.trace.shape[1]), batch.iterations[:, None] - 2)
    return np.where(steps >= 0, np.take_along_axis(batch.trace, np.maximum(steps, 0), axis=1), np.nan)


def _interval(name: str, values: np.ndarray) -> dict[str, float]:
    found = estimate(values)
    return {f"{name}_mean": found.mean, f"{name}_ci_low": found.low, f"{name}_ci_high": found.high}
