"""The checks behind particular claims of the paper."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from pinchcast.model.designs import Stop
from pinchcast.simulation.summary import Estimate, estimate
from pinchcast.studies.checks import CLOSE, Axis, Check
from pinchcast.studies.curves import Measured, scheme_of
from pinchcast.theory import closed_forms as forms


def fixed(point: Measured) -> np.ndarray:
    """The rates of the fixed antenna or conventional array."""
    return point.rate("conventional")


def gain(point: Measured) -> np.ndarray:
    """The rate of PASS minus that of the fixed antenna or conventional array."""
    return point.gain("conventional")


def offsets(point: Measured) -> np.ndarray:
    """From the one antenna to each user, in metres; shape (R, K, 2)."""
    return np.concatenate([b.users - b.positions[:, :1, :1] * [1, 0] for b in point.run.batches()])


def at_midpoint(axis: Axis) -> Iterator[Check]:
    """The optimum that ``candidate`` finds is the midpoint of the outer users, on every layout."""
    for point in axis.points:
        x = offsets(point)[..., 0]
        furthest = float(np.abs(x.min(axis=1) + x.max(axis=1)).max() / 2)
        what = f"largest distance in m from the searched optimum to the midpoint at {axis.where(point)}"
        yield Check(what, Estimate(furthest, 0.0), -math.inf, 1e-6)


def distance_constant(axis: Axis) -> Iterator[Check]:
    """The mean distance from the antenna to the users changes by under a quarter along the axis."""
    for a, b in axis.ends():
        near, far = (np.sqrt((offsets(p) ** 2).sum(axis=-1) + p.job.system.h**2).mean(axis=1) for p in (a, b))
        what = f"relative change in the mean distance over {axis.where(a, b)}"
        yield Check(what, estimate(far / near - 1), -0.25, 0.25)


def quadratic(axis: Axis) -> Iterator[Check]:
    """The gain grows as a power of Dx that is between 1.5 and 2.5."""
    for a, b in axis.ends():
        for power, limits in ((1.5, (0, math.inf)), (2.5, (-math.inf, 0))):
            excess = estimate(gain(b) - (b.x / a.x) ** power * gain(a))
            what = f"last gain − the first scaled as Dx^{power} over {axis.where(a, b)}"
            yield Check(what, excess, *limits)


def settles(scheme: str, axis: Axis) -> Iterator[Check]:
    """An algorithm gains less than CLOSE after ten iterations, and converges on 95% of layouts."""
    for point in [point for point in axis.points if scheme_of(point.job) == scheme]:
        early = np.concatenate([b.trace[:, min(10, b.trace.shape[1]) - 1] for b in point.run.batches()])
        late = estimate(point.rate() - early)
        yield Check(f"gain after iteration 10 at {axis.where(point)}", late, -math.inf, CLOSE)
        stuck = estimate(1.0 * (point.summary.samples["stop"] == Stop.MAX_ITERATIONS))
        yield Check(f"share of layouts not converged at {axis.where(point)}", stuck, -math.inf, 0.05)


def declines_slower(single: Axis, multi: Axis) -> Iterator[Check]:
    """From the first K to the last, several waveguides lose less rate than one."""
    for (a, b), (c, d) in itertools.product(single.ends(), multi.ends()):
        if (a.x, b.x, a.job.system.Pt_dbm) == (c.x, d.x, c.job.system.Pt_dbm):
            slower = estimate((a.rate() - b.rate()) - (c.rate() - d.rate()))
            yield Check(f"rate lost by one waveguide − rate lost by several over {multi.where(c, d)}", slower)


def each(method: Callable[[Axis], Iterable[Check]]) -> Callable[..., Iterable[Check]]:
    """The same checks on several studies."""
    return lambda *axes: itertools.chain.from_iterable(map(method, axes))


def rate_rises(axis: Axis) -> Iterator[Check]:
    """The rate grows with every step."""
    return axis.rises("the rate", Measured.rate)


def fixed_rate_rises(axis: Axis) -> Iterator[Check]:
    """The conventional array's rate grows with every step."""
    return axis.rises("its rate", fixed)


def beats_conventional(axis: Axis) -> Iterator[Check]:
    """PASS is above the conventional array at every point."""
    return axis.beats("conventional")


def rate_matches(axis: Axis) -> Iterator[Check]:
    """The corrected closed form gives the rate of PASS."""
    return axis.matches(forms.pass_rate)


def printed_gain_matches(axis: Axis) -> Iterator[Check]:
    """The gain is what the paper prints for it."""
    return axis.matches(printed(forms.gain_approximation), gain)


def fixed_rate_matches(axis: Axis) -> Iterator[Check]:
    """The closed form gives the fixed antenna's rate."""
    return axis.matches(forms.fixed_rate, fixed)


def close_in_a_small_room(axis: Axis) -> Iterator[Check]:
    """The high-SNR approximation gives the fixed antenna's rate at the start of the axis."""
    return axis.at(min(point.x for point in axis.points)).matches(forms.fixed_approximation, fixed)


def approximation_drifts(axis: Axis) -> Iterator[Check]:
    """The fixed antenna's rate is further above its high-SNR approximation with every step."""
    return axis.rises("its error", lambda point: fixed(point) - forms.fixed_approximation(point.job.system))


def beats_at_the_end(axis: Axis) -> Iterator[Check]:
    """PASS is above every array at the end of the axis."""
    return axis.at(max(point.x for point in axis.points)).beats()


def printed(formula: Callable[..., float]) -> Callable[..., float]:
    """A closed form as the paper prints it."""
    return functools.partial(formula, printed=True)
