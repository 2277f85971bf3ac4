"""The installation plan for one room, as text: where the antennas go, and what each user gets."""

import numpy as np

from pinchcast.model.margins import LIMIT, LOSS
from pinchcast.model.objective import RATE_UNIT
from pinchcast.model.results import Results
from pinchcast.model.system import System
from pinchcast.numerals import number
from pinchcast.report import markup
from pinchcast.report.text.tables import aligned
from pinchcast.simulation.bandwidth import LIMIT_METRIC, best_array, widest_mhz
from pinchcast.tracking.stored import StoredRun

_FRAGILE_MM = 10
_TIE, _BAND_TIE = 2e-4, 2e-3  # rates this close are equal, as far as the solvers for w can tell


def of(run: StoredRun) -> str:
    """The plan of a run with a single layout. It needs no code of the run's plug-ins."""
    config, system, results = run.config(), run.system(), next(run.batches())
    lines = []
    if config.get("origin") == "centre" and (shift := config["Dx"] / 2):
        lines.append(f"The users file has x = 0 at the centre: subtract {shift:g} m from every x here.")
    if np.isnan(results.value[0]):
        lines.append("No feasible design was found. This is the last one tried: do not build it.\n")
    lines += [*_antennas(system, results), "", _users(system, results), ""]
    lines += _others(results, "eavesdropper", "leak rate", results.leak_rates)
    lines += _others(results, "target", "illumination (dBm)", results.illumination_dbm)
    for name, values in (results.variables or {}).items():
        lines.append(f"The variable {name} is {', '.join(f'{each:.6g}' for each in values[0])}.")
    lines += _decoding(system, results) + _verdict(results)
    lines += _margins(system, results, bool(config.get("robust")) and results.has_errors)
    if (limit := run.record.metrics.get(LIMIT_METRIC)) is not None:
        lines.append(_bandwidth(system, results, limit, config["algo"]["name"]))
    return "\n".join(lines)


def _antennas(system: System, results: Results) -> list[str]:
    start = "the room's left wall (x = 0)" if system.feeds.any() else "the feed"
    uplink, power = system.link == "uplink", np.sum(np.abs(results.beamformer[0]) ** 2)
    role = "each user's unit receive filter" if uplink else "the beamformer"
    lines = [f"Antenna positions in metres from {start}, and {role} w:"]
    if system.has_band:
        own = f"Each of the {system.subcarrier_count} subcarriers has its own w: export=plan.json has them."
        lines = [own, f"Antenna positions in metres from {start}:"]
    for m, y in enumerate(system.waveguide_y):
        name = f"  waveguide {m + 1} at y = {y:+.3f} m"
        if system.given_h is not None:
            name += f" and the height {system.waveguide_h[m]:.3f} m"
        if system.feeds.any():
            name += f", fed at x = {system.feeds[m]:.3f} m"
        weights = () if system.has_band else np.atleast_1d(results.beamformer[0, m])
        shown = [_weight(w, None if uplink else power) for w in weights]
        if system.divided:
            lines.append(f"{name}, for {_message(system, m)}: {shown[m]}")
        elif len(shown) <= 1:
            lines.append(" ".join([f"{name}:", *shown]))
        else:
            lines += [f"{name}:", *(f"    {_message(system, g)}: {text}" for g, text in enumerate(shown))]
        for first in range(0, system.N, 8):
            lines.append("    " + " ".join(f"{x:10.5f}" for x in results.positions[0, m, first : first + 8]))
            if results.shares is not None:
                shares = results.shares[0, m, first : first + 8]
                texts = (f"{share:.2%}" if share else "off" for share in shares)
                lines.append("    " + " ".join(f"{text:>10}" for text in texts))
    if results.shares is not None:
        on = np.count_nonzero(results.shares[0])
        lines.append(f"Below each position is its share of the waveguide's power. {on} antennas are on.")
    if results.objective.column != "rate" and not uplink and power > 0:
        lines.append(f"The transmit power is {10 * np.log10(power) + 30:z.2f} dBm.")
    return lines


def _weight(w: complex, power: float | None) -> str:
    """A transmit weight with its share of the power, or without ``power`` a receive weight."""
    share = f"√W ({abs(w) ** 2 / power:.1%} of the power, " if power else "("
    return f"w = {w.real:+.6e} {w.imag:+.6e}j {share}{np.angle(w, deg=True):+.2f}°)"


def _message(system: System, group: int) -> str:
    if group >= system.G:
        return "common beam" if system.access == "rsma" else f"extra beam {group - system.G + 1}"
    return f"user {group + 1}" if system.link == "uplink" else f"group {group}"


def _places(results: Results, role: str) -> list[list[str]]:
    """The headings for the coordinates of the receivers in one role, and then a row for each of them."""
    places, heights = getattr(results, f"{role}s")[0], getattr(results, f"{role}_heights")
    if heights is not None:
        places = np.column_stack([places, heights[0]])
    return [["x (m)", "y (m)", "z (m)"][: places.shape[1]], *([f"{x:.3f}" for x in row] for row in places)]


def _others(results: Results, role: str, heading: str, values: np.ndarray | None) -> list[str]:
    """A table of the eavesdroppers or the targets, if there are any."""
    if values is None:
        return []
    axes, *places = _places(results, role)
    rows = [[role, *axes, heading]]
    for index, (place, value) in enumerate(zip(places, values[0], strict=True)):
        rows.append([str(index + 1), *place, number(value)])
    return [aligned(rows), ""]


def _decoding(system: System, results: Results) -> list[str]:
    if results.decoding_order is None:
        return []
    order = ", ".join(_message(system, group) for group in results.decoding_order[0])
    return [f"The messages are decoded and cancelled in this order: {order}."]


def _users(system: System, results: Results) -> str:
    rates, several = results.user_rates[0], system.G > 1
    worst, grouped = int(rates.argmin()), several and system.link == "downlink"
    group = ["group"] if grouped else []
    tie = _BAND_TIE if system.has_band else _TIE
    ratio = "SINR" if several else "effective SNR" if system.has_band else "SNR"
    if system.has_access_rule:  # the rate is not that of one decoding
        ratio = "effective SINR"
    sent = [] if results.user_powers is None else ["power (mW)"]
    axes, *places = _places(results, "user")
    rows = [["user", *group, *axes, *sent, f"{ratio} (dB)", "rate", ""]]
    least = "bottleneck" if results.objective.column == "rate" else "least"
    for k, (place, rate) in enumerate(zip(places, rates, strict=True)):
        mark = least if k == worst else "tied" if rate <= rates[worst] * (1 + tie) else ""
        level = f"{10 * np.log10(np.expm1(rate * np.log(2))):.2f}" if rate > 0 else "no signal"
        group = [str(results.groups[0, k])] if grouped else []
        sent = [] if results.user_powers is None else [f"{1e3 * results.user_powers[0, k]:.4g}"]
        rows.append([str(k + 1), *group, *place, *sent, level, number(rate), mark])
    return aligned(rows)


def _verdict(results: Results) -> list[str]:
    rates, objective = results.user_rates[0], results.objective
    value, bound = results.value[0], results.bound[0]
    lines = []
    if results.has_errors and not np.isnan(results.misplaced_mean[0]):
        misplaced = f"{number(results.misplaced_mean[0])} {objective.unit}".strip()
        lines.append(
            f"Under the error this design has {misplaced} on average. "
            "The users' rates above, and what follows, are without it."
        )
    role = "is the bottleneck" if objective.column == "rate" else "has the least rate"
    lines.append(f"User {rates.argmin() + 1} {role}, at {number(rates.min())} {RATE_UNIT}.")
    if objective.column != "rate" and not np.isnan(value):
        lines.append(f"{markup.plain(objective.title)}{objective.in_unit}: {number(value)}.")
    if np.isfinite(gap := objective.sign * (bound - value)):
        lines[-1] += f" The gap to the bound of {number(bound)}, which no design can beat, is {number(gap)}."
    return lines


def _margins(system: System, results: Results, robust: bool) -> list[str]:
    """Only plain max-min has them, and not in a run of store format 1."""
    if results.user_margin_mm is None:
        return []
    if results.rate[0] <= LOSS:
        return [f"The rate is not above {LOSS:g} {RATE_UNIT}, so no error can cost it that much."]
    user, position = float(results.user_margin_mm[0]), float(results.position_margin_mm[0])
    lines = [
        f"Before {LOSS:g} {RATE_UNIT} is lost, with w held, a user may move {_length(user)}, "
        f"and the antennas may be off by {_length(position)} (standard deviation)."
    ]
    if min(user, position) < _FRAGILE_MM and not robust:
        aim = "to see their cost" if system.has_band else "and design for them with algo=anneal robust=true"
        lines.append(
            f"That is under a centimetre. Give your errors as user_error_mm= and position_error_mm=, {aim}."
        )
    return lines


def _bandwidth(system: System, results: Results, limit: float, algo: str) -> str:
    """How wide a band the positions serve. ``limit`` is in MHz."""
    if array := best_array(results):
        keep = f"lead the best fixed array ({array})"
    else:
        keep = f"stay within {LOSS:g} {RATE_UNIT} of their rate at the carrier"
    start = "With the best w on each subcarrier, these positions"
    if limit >= widest_mhz(system):
        return f"{start} {keep} up to {limit:g} MHz, the widest band that the model allows."
    line = f"{start} {keep} up to a bandwidth of about {float(f'{limit:.2g}'):g} MHz."
    if not limit:
        line = f"These positions do not {keep}, even at the carrier alone."
    if not system.has_band:
        return f"{line}\nGive your band as bandwidth_mhz=, and place the antennas for it with algo=anneal."
    if limit < system.bandwidth_mhz:
        mend = "algo.continuous=true, or a narrower band" if algo == "anneal" else "algo=anneal"
        line += f" That falls short of your {system.bandwidth_mhz:g} MHz: try {mend}."
    return line


def _length(mm: float) -> str:
    return f"{LIMIT:g} m or more" if mm >= 1000 * LIMIT else f"{float(f'{mm:.2g}'):g} mm"
