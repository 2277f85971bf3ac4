"""The kinds of problem. Each function draws one, and ``KINDS`` gives it its oracle."""

from collections.abc import Callable

from benchmarks.oracles import cancellation, linear, orthogonal, phases, relaxation, superposition
from benchmarks.oracles.case import Case
from benchmarks.oracles.draws import Draws, Oracle

OBJECTIVES = ("min_rate", "power", "sum_rate")


def unicast(draw: Draws) -> Case:
    """Max-min, also with more users than antennas, or the least power."""
    K = draw.one_of(2, 3, 4, 4, 4, 6)
    return draw.objective(draw.digital(K), "min_rate", *["power"] * 2 * (K <= 4))


def multicast(draw: Draws) -> Case:
    """One group or several. No power may be enough for groups with more users than antennas."""
    K, G = draw.one_of((3, 1), (4, 1), (8, 1), (4, 2), (4, 2), (4, 3), (6, 2), (6, 3))
    return draw.objective(draw.digital(K, G=G), "min_rate", *["power"] * (G == 1 or K <= 4))


def targets(draw: Draws) -> Case:
    """Unicast or groups, with one or two targets to light."""
    K, G = draw.one_of((2, 2), (3, 3), (4, 4), (4, 4), (3, 1), (4, 2))
    return draw.targets(draw.objective(draw.digital(K, G=G), "min_rate", "power"), relaxation.power_for)


def sum_rate(draw: Draws) -> Case:
    """The weighted sum rate of unicast, with or without minimum rates."""
    return draw.objective(draw.digital(draw.one_of(2, 3, 4, 4)), "sum_rate")


def zero_forcing(draw: Draws) -> Case:
    """Unicast with ``baseline=zf``."""
    return draw.objective(draw.array("zf", draw.one_of(2, 3, 4, 4)), *OBJECTIVES, "sum_rate")


def zero_forcing_targets(draw: Draws) -> Case:
    """The same with targets."""
    case = draw.objective(draw.array("zf", draw.one_of(2, 3, 4, 4)), "min_rate", "power")
    return draw.targets(case, orthogonal.zero_forcing_power)


def uplink_sdma(draw: Draws) -> Case:
    """Power control with the linear receiver."""
    return draw.objective(
        draw.digital(draw.one_of(2, 3, 4, 4), link="uplink", power_control=True), *OBJECTIVES
    )


def uplink_noma(draw: Draws) -> Case:
    """Power control with cancellation. A sum rate takes a search for each order, so it has few users."""
    K = draw.one_of(2, 3, 3, 3, 4, 4, 5, 7)
    case = draw.digital(K, link="uplink", access="noma", power_control=True)
    return draw.objective(case, "min_rate", "power", *["sum_rate"] * 2 * (K <= 3))


def uplink_noma_full_power(draw: Draws) -> Case:
    """Only the decoding order is chosen."""
    case = draw.digital(draw.one_of(2, 3, 4, 4, 5, 7), link="uplink", access="noma")
    return draw.objective(case, "min_rate", "sum_rate")


def oma(draw: Draws) -> Case:
    """Unicast in equal time slots."""
    return draw.objective(draw.digital(draw.one_of(2, 3, 4), access="oma"), *OBJECTIVES)


def downlink_noma(draw: Draws) -> Case:
    """Two users who share one beam."""
    return draw.objective(draw.digital(2, access="noma"), *OBJECTIVES)


def rsma(draw: Draws) -> Case:
    """Two users with equal demands, for whom pinchcast's rule to split the common rate is the best one."""
    case, objective = draw.digital(2, access="rsma"), draw.one_of(*OBJECTIVES)
    rate = {"min_rate": 1, "power": draw.one_of(0.5, 2, 4, 8), "sum_rate": 0}[objective]
    return case.but(objective=objective, rates=rate * case.rates)


def secrecy(draw: Draws) -> Case:
    """One message, and one or more users and eavesdroppers."""
    K, eavesdroppers = draw.one_of((1, 1), (1, 1), (1, 3), (2, 1), (2, 2), (4, 2))
    return draw.objective(draw.digital(K, G=1, eavesdroppers=eavesdroppers), "secrecy")


def analog(draw: Draws) -> Case:
    """One user, or one group with few phases."""
    K = draw.one_of(1, 2, 3, 4, 6)
    case = draw.array("analog", K, G=1, M=1, N=draw.one_of(3, 4) if K > 1 else 16)
    return draw.objective(case, "min_rate", "power")


def hybrid(draw: Draws) -> Case:
    """One user, or one group or unicast with few phases."""
    K, G, M, N = draw.one_of((1, 1, 4, 8), (3, 1, 2, 2), (4, 1, 2, 2), (2, 2, 2, 2), (3, 3, 3, 2))
    return draw.objective(draw.array("hybrid", K, G=G, M=M, N=N), *OBJECTIVES[: 2 + (G > 1)])


KINDS: dict[Callable[[Draws], Case], Oracle] = {
    unicast: linear.unicast,
    multicast: relaxation.multicast,
    targets: relaxation.multicast,
    sum_rate: linear.unicast,
    zero_forcing: orthogonal.zero_forcing,
    zero_forcing_targets: orthogonal.zero_forcing,
    uplink_sdma: linear.unicast,
    uplink_noma: cancellation.uplink_noma,
    uplink_noma_full_power: cancellation.uplink_noma,
    oma: orthogonal.time_slots,
    downlink_noma: superposition.noma,
    rsma: superposition.rate_splitting,
    secrecy: relaxation.secrecy,
    analog: phases.phase_shifters,
    hybrid: phases.phase_shifters,
}
