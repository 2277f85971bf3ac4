"""What config keys and their values are called in figures."""

from collections.abc import Mapping

from pinchcast.model.objective import Objective
from pinchcast.model.system.keys import ACCESS_SCHEMES
from pinchcast.report.markup import literal

AT_CARRIER = "at the carrier"
# Each key's label on an axis, and its phrase in a legend. Where one is empty, the key stands as it is typed.
_WORDS = {
    "M": (r"Waveguides \(M\)", r"\(M\) = {}"),
    "N": (r"Antennas per waveguide \(N\)", r"\(N\) = {}"),
    "K": (r"Users \(K\)", r"\(K\) = {}"),
    "G": (r"Groups \(G\)", r"\(G\) = {}"),
    "L": (r"Grid points \(L\)", r"\(L\) = {}"),
    "Dx": (r"Side length \(D_x\) (m)", r"\(D_x\) = {} m"),
    "Dy": (r"Width \(D_y\) (m)", r"\(D_y\) = {} m"),
    "h": (r"Height \(h\) (m)", r"\(h\) = {} m"),
    "feed_x": (r"Position \(x\) of the feed (m)", "feed at {} m"),
    "waveguide_h": ("Height of the waveguides (m)", "waveguides {} m high"),
    "user_height": ("Height of the users (m)", "users {} m high"),
    "Pt_dbm": (r"Transmit power \(P_t\) (dBm)", r"\(P_t\) = {} dBm"),
    "noise_dbm": ("Noise power (dBm)", ""),
    "fc_ghz": ("Carrier frequency (GHz)", "{} GHz"),
    "bandwidth_mhz": ("Bandwidth (MHz)", "{} MHz"),
    "subcarriers": ("Subcarriers", "{} subcarriers"),
    "n_eff": ("Effective refractive index", ""),
    "loss_db_per_m": ("Waveguide loss (dB/m)", "{} dB/m"),
    "radiated_share": ("Radiated share of the power", ""),
    "position_error_mm": ("Antenna placement error σ (mm)", "antennas {} mm off"),
    "user_error_mm": ("User position error σ (mm)", "users {} mm off"),
    "channel_error": (r"Channel estimation error \(\varepsilon\)", r"\(\varepsilon\) = {}"),
    "outage_limit": ("Outage limit", "outage limit {}"),
    "target_rate": ("Target rate (bit/s/Hz)", "target {}"),
    "algo": ("Algorithm", "{}"),
    "objective": ("Objective", "{}"),
    "objective.rate": ("Target rate (bit/s/Hz)", "target {} bit/s/Hz"),
    "objective.floor": ("Minimum rate of each group (bit/s/Hz)", "minimum {} bit/s/Hz"),
    "eavesdroppers": (r"Eavesdroppers \(E\)", r"\(E\) = {}"),
    "targets": (r"Targets \(T\)", r"\(T\) = {}"),
    "illumination_dbm": ("Illumination of each target (dBm)", "targets at {} dBm"),
    "access": ("Multiple access", "{}"),
    "link": ("Link", "{}"),
    "channel": ("Channel", "{}"),
    "channel.phi": (r"Blockage density \(\phi\)", r"\(\phi\) = {}"),
    "channel.correlation_m": ("Correlation length of the blockage (m)", ""),
    "channel.k_db": ("Rician factor (dB)", "Rician factor {} dB"),
    "objective.weights": ("", "weights {}"),
    "radiation": ("", "{} radiation"),
    "placement": ("", "{} users"),
    "waveguides": ("", "{}"),
    "combining": ("", "{}"),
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
    label, _ = _WORDS.get(key or "", ("", ""))
    return label or literal(key or "")


def quantity(objective: Objective, *remarks: str) -> str:
    """The label of an axis that shows an objective, such as "Sum rate under error (bit/s/Hz)"."""
    words = " ".join(filter(None, remarks))
    name = "Rate" if words and objective.title == Objective.label else objective.title
    return f"{name} {words}".rstrip() + (f" ({objective.unit})" if objective.unit else "")


def difference(words: str, objective: Objective) -> str:
    """The label of a difference between two values of an objective."""
    unit = "dB" if objective.unit in ("dBm", "dBW") else objective.unit
    return f"{words} ({unit})" if unit else words


def infeasible(count: int, total: int) -> str:
    """How many layouts have no feasible design; empty if all have one."""
    return f"{count} of {total} infeasible" if count else ""


def variant(values: Mapping[str, str]) -> str:
    """Settings as the end of a legend entry."""
    return listed(*(_phrase(key, value) for key, value in values.items()))


def _phrase(key: str, value: str) -> str:
    _, pattern = _WORDS.get(key, ("", ""))
    usual = pattern.format(literal(value)) if pattern else literal(f"{key} = {value}")
    return _PHRASES.get((key, value.lower()), usual)


def listed(*parts: str) -> str:
    """Join the parts that are not empty with commas."""
    return ", ".join(filter(None, parts))


def typed(value: object) -> str:
    """A value as one would type it."""
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else str(value)
