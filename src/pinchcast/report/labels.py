"""What config keys and their values are called in figures."""

from collections.abc import Mapping

from pinchcast.model.objective import Objective
from pinchcast.model.system.keys import ACCESS_SCHEMES
from pinchcast.report.markup import literal

RATE = "Multicast rate (bit/s/Hz)"
LEAST_RATE = "Least rate (bit/s/Hz)"
AT_CARRIER = "at the carrier"
_AXES = {
    "M": r"Waveguides \(M\)",
    "N": r"Antennas per waveguide \(N\)",
    "K": r"Users \(K\)",
    "G": r"Groups \(G\)",
    "L": r"Grid points \(L\)",
    "Dx": r"Side length \(D_x\) (m)",
    "Dy": r"Width \(D_y\) (m)",
    "h": r"Height \(h\) (m)",
    "feed_x": r"Position \(x\) of the feed (m)",
    "waveguide_h": "Height of the waveguides (m)",
    "user_height": "Height of the users (m)",
    "Pt_dbm": r"Transmit power \(P_t\) (dBm)",
    "noise_dbm": "Noise power (dBm)",
    "fc_ghz": "Carrier frequency (GHz)",
    "bandwidth_mhz": "Bandwidth (MHz)",
    "subcarriers": "Subcarriers",
    "n_eff": "Effective refractive index",
    "loss_db_per_m": "Waveguide loss (dB/m)",
    "radiated_share": "Radiated share of the power",
    "position_error_mm": "Antenna placement error σ (mm)",
    "user_error_mm": "User position error σ (mm)",
    "channel_error": r"Channel estimation error \(\varepsilon\)",
    "outage_limit": "Outage limit",
    "target_rate": "Target rate (bit/s/Hz)",
    "algo": "Algorithm",
    "objective": "Objective",
    "objective.rate": "Target rate (bit/s/Hz)",
    "objective.floor": "Minimum rate of each group (bit/s/Hz)",
    "eavesdroppers": r"Eavesdroppers \(E\)",
    "targets": r"Targets \(T\)",
    "illumination_dbm": "Illumination of each target (dBm)",
    "access": "Multiple access",
    "link": "Link",
    "channel": "Channel",
    "channel.phi": r"Blockage density \(\phi\)",
    "channel.correlation_m": "Correlation length of the blockage (m)",
    "channel.k_db": "Rician factor (dB)",
}
_VALUES = {key: rf"\({key}\) = {{}}" for key in "MNKLG"} | {
    "Pt_dbm": r"\(P_t\) = {} dBm",
    "Dx": r"\(D_x\) = {} m",
    "Dy": r"\(D_y\) = {} m",
    "h": r"\(h\) = {} m",
    "feed_x": "feed at {} m",
    "waveguide_h": "waveguides {} m high",
    "user_height": "users {} m high",
    "fc_ghz": "{} GHz",
    "bandwidth_mhz": "{} MHz",
    "subcarriers": "{} subcarriers",
    "loss_db_per_m": "{} dB/m",
    "position_error_mm": "antennas {} mm off",
    "user_error_mm": "users {} mm off",
    "channel_error": r"\(\varepsilon\) = {}",
    "outage_limit": "outage limit {}",
    "target_rate": "target {}",
    "objective.rate": "target {} bit/s/Hz",
    "objective.floor": "minimum {} bit/s/Hz",
    "objective.weights": "weights {}",
    "eavesdroppers": r"\(E\) = {}",
    "targets": r"\(T\) = {}",
    "illumination_dbm": "targets at {} dBm",
    "channel.phi": r"\(\phi\) = {}",
    "channel.k_db": "Rician factor {} dB",
    "radiation": "{} radiation",
    "placement": "{} users",
    **dict.fromkeys(("algo", "channel", "waveguides", "combining", "objective", "access", "link"), "{}"),
}
_PHRASES = {
    **{("access", name): name.upper() for name in ACCESS_SCHEMES},
    ("objective", "min_rate"): "max-min",
    ("objective", "sum_rate"): "sum rate",
    ("objective", "power"): "least power",
    ("robust", "true"): "robust",
    ("robust", "false"): "",
    ("power_control", "true"): "power control",
    ("power_control", "false"): "full power",
    ("retune", "true"): "retuned",
    ("retune", "false"): "",
    ("csi", "perfect"): "perfect CSI",
    ("csi", "los"): "designed for LoS",
    ("csi", "statistical"): "statistical CSI",
    ("channel", "los"): "LoS",
    ("channel", "rician"): "Rician",
    ("placement", "line"): "users on a line",
    ("algo.continuous", "true"): "off grid",
    ("algo.continuous", "false"): "on grid",
}


def axis(key: str | None) -> str:
    """The label of an axis along a key."""
    return _AXES.get(key or "") or literal(key or "")


def quantity(objective: Objective, *remarks: str) -> str:
    """The label of an axis that shows an objective, such as "Sum rate under error (bit/s/Hz)"."""
    words = " ".join(filter(None, remarks))
    name = "Rate" if words and objective.label == Objective.label else objective.label
    return literal(f"{name} {words}".rstrip() + (f" ({objective.unit})" if objective.unit else ""))


def difference(words: str, objective: Objective) -> str:
    """The label of a difference between two values of an objective."""
    unit = "dB" if objective.unit in ("dBm", "dBW") else objective.unit
    return words + literal(f" ({unit})") if unit else words


def infeasible(count: int, total: int) -> str:
    """How many layouts have no feasible design; empty if all have one."""
    return f"{count} of {total} infeasible" if count else ""


def variant(values: Mapping[str, str]) -> str:
    """Settings as the end of a legend entry."""
    phrases = [
        _PHRASES.get((key, value.lower()), _VALUES[key].format(literal(value)) if key in _VALUES else None)
        for key, value in values.items()
    ]
    named = zip(phrases, values.items(), strict=True)
    return listed(*(literal(f"{key} = {value}") if text is None else text for text, (key, value) in named))


def listed(*parts: str) -> str:
    """Join the parts that are not empty with commas."""
    return ", ".join(filter(None, parts))


def typed(value: object) -> str:
    """A value as one would type it."""
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else str(value)
