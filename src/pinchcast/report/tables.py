"""Results as text."""

from collections.abc import Sequence

import numpy as np

from pinchcast.baselines.arrays import NAMES
from pinchcast.model.results import Results
from pinchcast.model.system import System
from pinchcast.numerals import interval, number
from pinchcast.tracking.store import Record

SHORT_HASH = 10
_NEVER_DECISIVE = (
    "scenario",
    "algo._target_",
    "n_jobs",
    "export",
    "force",
    "store",
    "experiment",
    "baseline",
)


def aligned(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """Rows under a header; the first ``left`` columns are flush left, the rest flush right."""
    widths = [max(len(row[column]) for row in rows) for column in range(len(rows[0]))]
    return "\n".join(
        "  ".join(
            cell.ljust(widths[i]) if i < left else cell.rjust(widths[i]) for i, cell in enumerate(row)
        ).rstrip()
        for row in rows
    )


def _metric(metrics: dict[str, float], name: str, sign: str = "") -> str:
    if f"{name}_mean" not in metrics:
        return "-"
    mean = metrics[f"{name}_mean"]
    return interval(mean, metrics.get(f"{name}_ci_high", float("nan")) - mean, sign)


def _baselines(metrics: dict[str, float]) -> list[str]:
    return [name for name in NAMES if f"{name}_rate_mean" in metrics]


def fallbacks(metrics: dict[str, float]) -> int:
    """How often an inner solver of the algorithm or a baseline failed."""
    return int(sum(value for key, value in metrics.items() if key.endswith("fallbacks")))


def differences(records: Sequence[Record]) -> list[dict[str, str]]:
    """For each run, its algorithm and the params in which the runs differ."""
    keys = dict.fromkeys(key for record in records for key in record.params)
    apart = [
        key
        for key in keys
        if len({record.params[key] for record in records if key in record.params}) > 1
        and key not in (*_NEVER_DECISIVE, "algo.name")
        and not key.startswith("compute.")
    ]
    return [
        {"algo": r.params["algo.name"], **{key: r.params.get(key, "-") for key in apart}} for r in records
    ]


def comparison(labels: Sequence[dict[str, str]], records: Sequence[Record | None]) -> str:
    """One row for each run; a job that failed has no record."""
    rows = []
    for label, record in zip(labels, records, strict=True):
        rows.append(dict(label) | ({"rate": "FAILED"} if record is None else _row(record)))
    order = ["rate", "misplaced", "misplaced p5", "p5", "bound", "gap", *NAMES, "gain", "iter", "unconverged"]
    order += ["fallbacks", "ms", "hash"]
    keys = list(dict.fromkeys(key for label in labels for key in label))
    columns = keys + [key for key in order if any(key in row for row in rows)]
    notes = ["Mean rates in bit/s/Hz, ± their 95% interval. p5: 5th percentile. gap: to the upper bound."]
    gain = "gain: over the best baseline, paired. " if "gain" in columns else ""
    notes.append(f"{gain}iter, ms: iterations and solver time per layout.")
    table = aligned([columns, *([row.get(key, "-") for key in columns] for row in rows)], len(keys))
    return "\n".join([table, "", *notes])


def _row(record: Record) -> dict[str, str]:
    m = record.metrics
    row = {"rate": _metric(m, "rate"), "p5": number(m["rate_p5"]), "bound": number(m["bound_mean"])}
    row |= {
        "gap": number(m["gap_mean"]),
        "iter": f"{m['iterations_mean']:.1f}",
        "hash": record.hash[:SHORT_HASH],
    }
    row |= {"ms": f"{m['solver_time_ms']:.2f}"} | {
        name: number(m[f"{name}_rate_mean"]) for name in _baselines(m)
    }
    if names := _baselines(m):
        row["gain"] = _metric(m, max(names, key=lambda name: m[f"{name}_rate_mean"]) + "_gain", "+")
    if "misplaced_mean" in m:
        row |= {"misplaced": number(m["misplaced_mean"]), "misplaced p5": number(m["misplaced_p5"])}
    if m["not_converged_share"]:
        row["unconverged"] = f"{m['not_converged_share']:.1%}"
    if fallbacks(m):
        row["fallbacks"] = str(fallbacks(m))
    return row


def details(record: Record) -> str:
    """Everything that one run measured."""
    m = record.metrics
    rows = [
        ["", "rate", "PASS gain", "upper bound"],
        ["PASS", _metric(m, "rate"), "", number(m["bound_mean"])],
    ]
    for name in _baselines(m):
        bound = number(m[f"{name}_bound_mean"])
        rows.append([name, _metric(m, f"{name}_rate"), _metric(m, f"{name}_gain", "+"), bound])
    count = int(record.params["realizations"])
    scope = (
        f"Means over {count} layouts in bit/s/Hz, ± their 95% interval" if count > 1 else "Rates in bit/s/Hz"
    )
    lines = [f"{record.name}    hash {record.hash}", f"{scope}.", "", aligned(rows), ""]
    if count > 1:
        lines.append(
            f"Median {number(m['rate_median'])}, 5th percentile {number(m['rate_p5'])}, "
            f"gap to the bound {_metric(m, 'gap')}."
        )
    if "misplaced_mean" in m:
        lines.append(
            f"With {record.params['position_error_mm']} mm of placement error: "
            f"mean {_metric(m, 'misplaced')}, 5th percentile {number(m['misplaced_p5'])}."
        )
    lines.append(
        f"{m['iterations_mean']:.1f} iterations and {m['solver_time_ms']:.2f} ms per layout; "
        f"{m['not_converged_share']:.1%} not converged; {fallbacks(m)} solver fallbacks."
    )
    return "\n".join(lines)


def plan(system: System, results: Results) -> str:
    """What to build, for a single layout."""
    lines = ["Antenna positions in metres from the feed, and the beamformer w:"]
    for m, (y, w) in enumerate(zip(system.waveguide_y, results.beamformer[0], strict=True)):
        lines.append(
            f"  waveguide {m + 1} at y = {y:+.3f} m: w = {w.real:+.6e} {w.imag:+.6e}j √W "
            f"({abs(w) ** 2 / system.power:.1%} of the power, {np.angle(w, deg=True):+.2f}°)"
        )
        for start in range(0, system.N, 8):
            lines.append("    " + " ".join(f"{x:10.5f}" for x in results.positions[0, m, start : start + 8]))
    rates = results.user_rates[0]
    worst = int(rates.argmin())
    with np.errstate(divide="ignore"):
        snr_db = 10 * np.log10(np.expm1(rates * np.log(2)))
    rows = [["user", "x (m)", "y (m)", "SNR (dB)", "rate", ""]]
    for k, (x, y) in enumerate(results.users[0]):
        mark = "bottleneck" if k == worst else "tied" if rates[k] <= rates[worst] * 1.0002 else ""
        rows.append([str(k + 1), f"{x:.3f}", f"{y:.3f}", f"{snr_db[k]:.2f}", number(rates[k]), mark])
    verdict = (
        f"User {worst + 1} is the bottleneck, at {number(rates[worst])} bit/s/Hz. The gap to the bound of "
        f"{number(results.bound[0])}, which no design can exceed, "
        f"is {number(results.bound[0] - rates[worst])}."
    )
    return "\n".join([*lines, "", aligned(rows), "", verdict])
