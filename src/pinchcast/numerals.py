"""How rates, their intervals and times are printed."""

import math


def number(value: float | None, sign: str = "") -> str:
    """Three decimals, or three digits where that would show too little."""
    if value is None:
        return "-"
    return f"{value:{sign}.2e}" if 0 < abs(value) < 0.0095 else f"{value:{sign}.3f}"


def interval(mean: float, half: float, sign: str = "") -> str:
    """A mean with the half-width of its interval, if it has one."""
    if math.isnan(half):
        return number(mean, sign)
    tiny = max(abs(mean), half) < 0.0095 or (abs(mean) < 0.1 and 0 < half < 0.0005)  # decimals would hide it
    return f"{number(mean, sign)} ± {number(half)}" if tiny else f"{mean:{sign}.3f} ± {half:.3f}"


def probability(share: float, low: float, high: float) -> str:
    """A share with the ends of its interval, which need not lie evenly about it."""
    return f"{share:.3g} [{low:.3g}, {high:.3g}]"


def duration(seconds: float) -> str:
    """A rough time, in the unit that suits it."""
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if (count := seconds / length) >= 2:
            return f"{count:,.0f} {unit}" if count >= 10 else f"{count:.2g} {unit}"
    return f"{max(seconds, 1):.0f} s"
