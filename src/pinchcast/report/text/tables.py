"""Formats the results of runs as tables for the terminal."""

from collections.abc import Callable, Mapping, Sequence

from pinchcast.config import schema
from pinchcast.config.job import Sampling
from pinchcast.model.objective import RATE_UNIT, Objective
from pinchcast.model.system import System
from pinchcast.numerals import interval, number, probability
from pinchcast.report import markup
from pinchcast.report.charts.readings import Metrics, baselines_in, has_infeasible, leading
from pinchcast.settings import flatten, values_of
from pinchcast.simulation.outage import is_secret, name_for
from pinchcast.studies.curves import prefixed
from pinchcast.tracking.store import Record
from pinchcast.tracking.store.record import FOR_CARRIER

Cells = Callable[[Metrics, str], dict[str, str]]  # by column, for a baseline, or with "" for PASS
UNDER_ERROR = "*: under the error; a value is the mean over the error's draws."
_AT_LIMIT = "at limit"
_AT_LIMIT_NOTE = f"{_AT_LIMIT}: the value that a design reaches in all but outage_limit of the draws."
INFEASIBLE = (
    "feasible: the share of layouts with a feasible design. A scheme's mean and percentiles are over those "
    "alone, and a gain is over the layouts that both schemes solve."
)
SHORT_HASH = 10
_LAST_COLUMNS = ("iter", "unconverged", "fallbacks", "ms", "hash")  # of a comparison
_OWN_COLUMNS = ("point", "layouts", "PASS", "value", "feasible", "p5", *_LAST_COLUMNS)
_TARGETS = ("algo._target_", "channel._target_", "objective._target_")
_NEVER_DECISIVE = ("scenario", *_TARGETS, *schema.keys(schema.Execution))


def aligned(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """Rows under a header; the first ``left`` columns are flush left, the rest flush right."""
    widths = [max(len(row[column]) for row in rows) for column in range(len(rows[0]))]
    lines = []
    for row in rows:
        cells = (cell.ljust(widths[i]) if i < left else cell.rjust(widths[i]) for i, cell in enumerate(row))
        lines.append("  ".join(cells).rstrip())
    return "\n".join(lines)


def filled(rows: Sequence[Mapping[str, str]], order: Sequence[str]) -> list[list[str]]:
    """A header of those columns in ``order`` that any row has, and the rows under it."""
    columns = [key for key in dict.fromkeys(order) if any(key in row for row in rows)]
    return [columns, *([row.get(key, "-") for key in columns] for row in rows)]


def heading(baseline: str) -> str:
    """What a table calls a baseline, whose name may be that of another column; "" is PASS."""
    return f"baseline={baseline}" if baseline in _OWN_COLUMNS else baseline or "PASS"


def mean(metrics: Metrics, stem: str, sign: str = "") -> str:
    """The metric ``STEM_mean`` with its interval."""
    if f"{stem}_mean" not in metrics:
        return "-"
    value = metrics[f"{stem}_mean"]
    return interval(value, metrics.get(f"{stem}_ci_high", float("nan")) - value, sign)


def outage(metrics: Metrics, baseline: str = "") -> str:
    """The outage probability of PASS or a baseline, with its interval."""
    stem = prefixed(baseline, "outage")
    if f"{stem}_mean" not in metrics:
        has_scheme = not baseline or baseline in baselines_in(metrics)
        return "n/a" if has_scheme and "target_rate" in metrics else "-"
    return probability(*(metrics[f"{stem}_{part}"] for part in ("mean", "ci_low", "ci_high")))


def outage_note(every: Sequence[Metrics], objective: Objective) -> str:
    """What the outage of these runs means."""
    targets = {metrics["target_rate"] for metrics in every if "target_rate" in metrics}
    target = f"{min(targets):g} {RATE_UNIT}" if len(targets) == 1 else "target_rate"
    name, below = name_for(objective), f"below {target}"
    if objective.column != "rate":
        below = f"whose {'secrecy rate is 0 or' if is_secret(objective) else 'least user rate is'} {below}"
    unsolved = " An infeasible layout counts as an outage." if has_infeasible(*every) else ""
    if not star(every):
        return f"{name}: the share of layouts {below}, with its exact 95% interval.{unsolved}"
    note = (
        f"{name}*: the share of all draws of the error {below}. "
        f"Its 95% interval allows for draws that share a layout.{unsolved}"
    )
    if any(outage(metrics, each) == "n/a" for metrics in every for each in ("", *baselines_in(metrics))):
        note += (
            "\nn/a: counting these draws needs your plug-in, which this command does not run. "
            "Add target_rate to the job's own command."
        )
    return note


def carrier_note(records: Sequence[Record | None]) -> list[str]:
    """A sentence on the algorithms that did not see their runs' band, if there are any."""
    names = dict.fromkeys(r.params["algo.name"] for r in records if r and FOR_CARRIER in r.tags)
    note = "placed the antennas for the carrier, and then got the best w on each subcarrier."
    return [f"{' and '.join(names)} {note} algo=anneal places them for the band."] if names else []


def star(every: Sequence[Metrics]) -> str:
    """The mark of the columns that are under an error, if any of these runs has one."""
    return "*" if any(leading(metrics) == "misplaced" for metrics in every) else ""


def headline(record: Record) -> str:
    """The one value that stands for a run."""
    metrics, share = record.metrics, record.metrics["feasible_share"]
    if not share:
        return "infeasible"
    words = [number(metrics.get(f"{leading(metrics)}_mean")), record.objective.unit]
    if star([metrics]):
        words.append("under the error")
    if share < 1:
        words.append(f"({_percent(share)} feasible)")
    return " ".join(filter(None, words))


def _percent(share: float) -> str:
    """It has enough digits that only all layouts give 100%."""
    return f"{100 * share:.7g}%" if share > 0.999 else f"{100 * share:.3g}%"


def _subject(objective: Objective) -> str:
    """What a table's values are."""
    direction = " (lower is better)" if objective.lower_is_better else ""
    return f"{markup.plain(objective.title)}{objective.in_unit}{direction}"


def differences(records: Sequence[Record]) -> list[dict[str, str]]:
    """For each run, its algorithm and the params in which the runs differ."""
    implied = flatten(values_of(System()) | values_of(Sampling()))  # older runs lack the newer keys

    def differs(key: str) -> bool:
        group, *rest = key.split(".")
        if group == "baseline":  # which baselines ran is seen from their columns, but their options are not
            having = [r for r in records if rest[1:] and rest[0] in baselines_in(r.metrics)]
            return rest[-1:] != ["_target_"] and len({r.params.get(key) for r in having}) > 1
        values = {record.params.get(key, implied.get(key)) for record in records} - {None}
        return len(values) > 1 and group != "compute" and key not in (*_NEVER_DECISIVE, "algo.name")

    apart = list(filter(differs, dict.fromkeys(key for record in records for key in record.params)))
    return [
        {"algo": r.params["algo.name"], **{key: r.params.get(key, implied.get(key, "-")) for key in apart}}
        for r in records
    ]


def comparison(labels: Sequence[dict[str, str]], records: Sequence[Record | None]) -> str:
    """One row for each run, in one table for each objective; a job that failed has no record."""
    objectives = [record.objective for record in records if record] or [Objective()]
    rows: dict[Objective, list[int]] = {}
    for index, record in enumerate(records):
        rows.setdefault(record.objective if record else objectives[0], []).append(index)
    return "\n\n".join(
        _comparison(objective, [labels[i] for i in own], [records[i] for i in own])
        for objective, own in rows.items()
    )


def _comparison(
    objective: Objective, labels: Sequence[dict[str, str]], records: Sequence[Record | None]
) -> str:
    """The values of one objective, and below them the feasible shares and the outages."""
    value = objective.column
    every = [record.metrics for record in records if record]
    mark, names = star(every), baselines_in(*every)
    keys = list(dict.fromkeys(key for label in labels for key in label))

    def table(rows: Sequence[dict[str, str]], order: Sequence[str]) -> str:
        """A swept key may have the name of a result, so the two are filled apart."""
        left, right = filled(labels, keys), filled(rows, order)
        return aligned([a + b for a, b in zip(left, right, strict=True)], len(keys))

    rows = [_row(record, mark) if record else {value + mark: "FAILED"} for record in records]
    baselines = [heading(name) + mark for name in (*names, "gain")]
    order = [f"{value}*", *baselines, value, "bound"] if mark else [value, "p5", "bound", "gap", *baselines]
    lines = [table(rows, [*order, *_LAST_COLUMNS]), ""]
    lines.append(f"{_subject(objective)}: means, ± their 95% interval.")
    if mark:
        lines.append(UNDER_ERROR)
    else:
        gap = " gap: to the bound." if any("gap" in row for row in rows) else ""
        lines[-1] += f" p5: 5% of the {'feasible ' * has_infeasible(*every)}layouts are worse.{gap}"
    saving = "; positive if PASS is lower" if objective.lower_is_better else ""
    gain = f"gain{mark}: over the best baseline, paired{saving}. " if names else ""
    lines.append(f"{gain}iter, ms: iterations and solver time per layout.")
    lines += carrier_note(records)

    def by_scheme(cells: Cells, note: str) -> list[str]:
        """A further table with the same columns for PASS and for each baseline."""
        rows = [_of_schemes(cells, r.metrics, names) if r else {} for r in records]
        return ["", table(rows, [key for row in rows for key in row]), "", note]

    if has_infeasible(*every):
        lines += by_scheme(_shares, INFEASIBLE)
    if any("value_at_outage_mean" in metrics for metrics in every):
        lines += by_scheme(_at_limit, _AT_LIMIT_NOTE)
    if any("target_rate" in metrics for metrics in every):
        title = name_for(objective) + mark
        lines += by_scheme(lambda m, name: {title: outage(m, name)}, outage_note(every, objective))
    return "\n".join(lines)


def _at_limit(metrics: Metrics, baseline: str) -> dict[str, str]:
    return {_AT_LIMIT: mean(metrics, prefixed(baseline, "value_at_outage"))}


def _shares(metrics: Metrics, baseline: str) -> dict[str, str]:
    """A scheme's feasible share of the layouts, and of the error's draws."""
    names = {"feasible": "feasible_share", "feasible*": "misplaced_feasible_share"}
    keys = {column: prefixed(baseline, name) for column, name in names.items()}
    return {column: _percent(metrics[key]) for column, key in keys.items() if key in metrics}


def _of_schemes(cells: Cells, metrics: Metrics, baselines: Sequence[str]) -> dict[str, str]:
    found = {heading(name): cells(metrics, name) for name in ("", *baselines)}
    return {f"{scheme} {key}": text for scheme, own in found.items() for key, text in own.items()}


def _row(record: Record, mark: str) -> dict[str, str]:
    m, names, value = record.metrics, baselines_in(record.metrics), record.objective.column
    row = {heading(name) + mark: number(m.get(f"{leading(m, name)}_mean")) for name in names}
    row[value] = number(m.get("value_mean"))
    row |= {value + mark: mean(m, leading(m)), "p5": number(m.get("value_p5"))}
    row |= {key: number(m[f"{key}_mean"]) for key in ("bound", "gap") if f"{key}_mean" in m}
    row |= {"iter": f"{m['iterations_mean']:.1f}", "ms": f"{m['solver_time_ms']:.2f}"}
    if names:
        row[f"gain{mark}"] = mean(m, "gain", "+")
    if m["not_converged_share"]:
        row["unconverged"] = f"{m['not_converged_share']:.1%}"
    if record.fallbacks:
        row["fallbacks"] = str(record.fallbacks)
    return row | {"hash": record.hash[:SHORT_HASH]}


def details(record: Record) -> str:
    """Everything that one run measured."""
    m, count, mark = record.metrics, record.layouts, star([record.metrics])
    objective, rows, has_limit = record.objective, [], any(key.endswith("value_at_outage_mean") for key in m)
    value, bound = objective.column, "lower bound" if objective.lower_is_better else "upper bound"
    for name in ("", *baselines_in(m)):
        prefix = f"{name}_" if name else ""
        row = {"": heading(name), value: mean(m, f"{prefix}value"), value + mark: mean(m, leading(m, name))}
        if value != "rate":
            row["least rate"] = number(m[f"{prefix}rate_mean"])
        if has_infeasible(m):
            row |= _shares(m, name)
        if baselines_in(m):
            gain = f"{name}_misplaced_gain" if mark else f"{name}_gain"
            row[f"PASS gain{mark}"] = mean(m, gain, "+") if name else ""
        if "target_rate" in m:
            row[name_for(objective) + mark] = outage(m, name)
        if has_limit:
            row |= _at_limit(m, name)
        if f"{prefix}bound_mean" in m:
            row[bound] = number(m[f"{prefix}bound_mean"])
        rows.append(row)
    order = ["", _AT_LIMIT, value + mark, f"PASS gain{mark}", "feasible", "feasible*"]
    order += [name_for(objective) + mark, value, bound, "least rate"]
    layouts = f"{'the feasible ones of ' * has_infeasible(m)}{count} layouts"
    scope = _subject(objective) + (f": means over {layouts}, ± their 95% interval" if count > 1 else "")
    lines = [f"{record.name}    hash {record.hash}", f"{scope}.", "", aligned(filled(rows, order)), ""]
    if value != "rate":
        lines.append(f"least rate: of the users, in {RATE_UNIT}; over all layouts, and without error.")
    if has_infeasible(m):
        lines.append(INFEASIBLE)
    if has_limit:
        lines.append(_AT_LIMIT_NOTE)
    if mark:
        lines.append(f"*: the mean {_errors(record.params)}.")
    if mark and has_infeasible(m):
        lines.append("feasible*: the share of all draws in which the design meets its constraints.")
    if "misplaced_p5" in m and not has_limit:
        average = ", on average over the layouts" if count > 1 else ""
        side = "less" if objective.lower_is_better else "more"
        draws = "feasible draws" if m.get("misplaced_feasible_share", 1) < 1 else "draws"
        kept = number(m["misplaced_p5"])
        lines.append(f"PASS keeps {kept} or {side} in 95% of the error's {draws}{average}.")
    if "target_rate" in m:
        lines.append(outage_note([m], objective))
    if count > 1 and m["feasible_share"]:
        percentile = "95th" if objective.lower_is_better else "5th"
        gap = f", gap to the bound {mean(m, 'gap')}" if "gap_mean" in m else ""
        lines.append(
            f"{'Without error: median' if mark and not has_limit else 'Median'} {number(m['value_median'])}, "
            f"{percentile} percentile of the layouts {number(m['value_p5'])}{gap}."
        )
    iterations = f"{m['iterations_mean']:.1f} iterations and " if m["iterations_mean"] else ""
    lines.append(
        f"{iterations}{m['solver_time_ms']:.2f} ms per layout; "
        f"{m['not_converged_share']:.1%} not converged; {record.fallbacks} solver fallbacks."
    )
    return "\n".join(lines + carrier_note([record]))


def _errors(params: Mapping[str, str]) -> str:
    kinds = {"position_error_mm": "placement error", "user_error_mm": "error in the users' positions"}
    sizes = [f"{params[key]} mm of {kind}" for key, kind in kinds.items() if float(params.get(key, 0))]
    if float(params.get("channel_error", 0)):
        sizes.append(f"an estimation error of {params['channel_error']}")
    return f"under {' and '.join(sizes)}, with w {'retuned' if params.get('retune') == 'true' else 'held'}"
