"""The paper's claims, in our words, and the comparisons that judge each."""

import collections
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from pinchcast.config import identity
from pinchcast.settings import describe, flatten
from pinchcast.studies import measures as m
from pinchcast.studies import pins
from pinchcast.studies.checks import Axis, Check, verdict
from pinchcast.studies.curves import Measured, NotMeasured
from pinchcast.theory import closed_forms as forms

NOT_JUDGED = "not judged"
_FREE = ("realizations", "seed", "baseline")  # they choose samples and baselines, and leave the system alone


@dataclass(frozen=True)
class Judged:
    """A claim with its verdict and the numbers behind it."""

    source: str
    text: str
    checks: list[Check]
    obstacle: str = ""  # why there are no checks

    @property
    def outcome(self) -> str:
        """holds, fails, inconclusive or not judged."""
        return verdict(self.checks) if self.checks else NOT_JUDGED

    @property
    def evidence(self) -> str:
        """The count, and the comparison that is worst for the claim."""
        if not self.checks:
            return self.obstacle
        counts = collections.Counter(check.outcome for check in self.checks)
        worst = min((c for c in self.checks if c.outcome == self.outcome), key=lambda check: check.margin)
        weakest = f"Weakest: {worst} (claimed {worst.required})."
        return f"{counts['holds']} of {len(self.checks)} comparisons hold, {counts['fails']} fail. {weakest}"


_LINE, _CONVERGENCE = ("linear",), ("convergence",)
_SIZE = ("single_side_length", "multi_side_length")
_ANTENNAS = ("single_antennas", "multi_antennas")
_USERS = ("single_users", "multi_users")
_ONE, _SINGLE, _MULTI = "Results, one antenna", "Results, one waveguide", "Results, several waveguides"
_ALL = (*_SIZE, *_ANTENNAS, *_USERS)

# Each claim: where the paper makes it, what it says, the studies that it needs, and its checks.
_CLAIMS: list[tuple[str, str, tuple[str, ...], Callable[..., Iterable[Check]]]] = [
    (
        "Abstract",
        "For one antenna and users on a line, the midpoint of the outer users is optimal.",
        _LINE,
        m.at_midpoint,
    ),
    (
        "Abstract, Lemma 1",
        "The closed-form mean rate of PASS, as printed, matches simulation.",
        _LINE,
        lambda a: a.matches(m.printed(forms.pass_rate)),
    ),
    ("Lemma 1, corrected", "With the density for K users, it matches simulation.", _LINE, m.rate_matches),
    ("Abstract", "PASS has a higher rate than the conventional array.", _ALL, m.each(m.beats_conventional)),
    (
        "Abstract",
        "Its lead over fixed arrays grows with the number of users.",
        _USERS,
        m.each(Axis.lead_rises),
    ),
    ("Abstract", "Its lead over fixed arrays grows with the area.", _SIZE, m.each(Axis.lead_rises)),
    ("Abstract", "More antennas raise its rate.", _ANTENNAS, m.each(m.rate_rises)),
    ("Abstract, Remark 1", "One pinching antenna beats one fixed antenna.", _LINE, Axis.beats),
    ("Remark 1", "That gain grows with Dx.", _LINE, Axis.lead_rises),
    ("Remark 1", "The printed ΔC gives that gain.", _LINE, m.printed_gain_matches),
    (_ONE, "The fixed antenna's analysis matches simulation.", _LINE, m.fixed_rate_matches),
    (_ONE, "Its high-SNR approximation is close in a small room.", _LINE, m.close_in_a_small_room),
    (_ONE, "That approximation drifts away as Dx grows.", _LINE, m.approximation_drifts),
    (
        _ONE,
        "The printed high-SNR approximation for PASS stays close at every Dx.",
        _LINE,
        lambda a: a.matches(m.printed(forms.pass_approximation)),
    ),
    (
        _ONE,
        "The distance from the antenna to the users hardly changes with Dx (taken as: by under 25%).",
        _LINE,
        m.distance_constant,
    ),
    (
        _ONE,
        "The gain grows about quadratically with Dx (taken as: an exponent of 1.5 to 2.5).",
        _LINE,
        m.quadratic,
    ),
    (_SINGLE, "A finer grid raises the rate.", _SIZE[:1], lambda a: a.rises_across("L")),
    (_SINGLE, "The lead grows with Dx.", _SIZE[:1], Axis.lead_rises),
    (_SINGLE, "PASS beats the conventional and analog arrays at every Dx.", _SIZE[:1], Axis.beats),
    (_SINGLE, "The rate grows with N.", _ANTENNAS[:1], m.rate_rises),
    (_SINGLE, "The conventional array's rate grows with N too.", _ANTENNAS[:1], m.fixed_rate_rises),
    (_SINGLE, "PASS beats the conventional array at every N.", _ANTENNAS[:1], m.beats_conventional),
    (_SINGLE, "PASS beats both arrays at every K.", _USERS[:1], Axis.beats),
    (_SINGLE, "The lead grows with K, because the arrays degrade faster.", _USERS[:1], Axis.lead_rises),
    (
        "Results, convergence",
        "Algorithm 2 as printed rises quickly and converges.",
        _CONVERGENCE,
        lambda a: m.settles("mm_unscaled", a),
    ),
    ("Algorithm 2, scaled", "With the noise rescaled, it does.", _CONVERGENCE, lambda a: m.settles("mm", a)),
    (
        _MULTI,
        "PASS beats the conventional and hybrid arrays at every Dx.",
        _SIZE[1:],
        lambda a: a.beats("conventional", "hybrid"),
    ),
    (_MULTI, "PASS beats even massive MIMO at every Dx.", _SIZE[1:], lambda a: a.beats("massive")),
    (_MULTI, "PASS beats every array, hybrid included, at every N.", _ANTENNAS[1:], Axis.beats),
    (_MULTI, "The rate grows with N.", _ANTENNAS[1:], m.rate_rises),
    (_MULTI, "The lead grows with K.", _USERS[1:], Axis.lead_rises),
    (_MULTI, "The rate falls more slowly with K than with one waveguide.", _USERS, m.declines_slower),
    (
        _MULTI,
        "PASS stays strong with many users (taken as: above every array at the largest K).",
        _USERS[1:],
        m.beats_at_the_end,
    ),
]


def judge(axes: Mapping[str, Axis]) -> list[Judged]:
    """The claims whose studies are all among ``axes``, which are keyed by study name.

    One is judged only on exactly the points that its studies' pins list, with every baseline that it names.
    """
    wanted = [claim for claim in _CLAIMS if all(study in axes for study in claim[2])]
    references, obstacles, complete = pins.read() if wanted else [], {}, {}
    for name in {study for claim in wanted for study in claim[2]}:
        pinned, axis = [pin for pin in references if pin.source.split()[-1] == name], axes[name]
        obstacles[name] = _departure(name, axis.points, pinned)
        complete[name] = Axis(axis.key, axis.points, pinned[0].config["baseline"] if pinned else ())
    judged = []
    for source, text, studies, checks in wanted:
        found, obstacle = [], next((obstacles[study] for study in studies if obstacles[study]), "")
        try:
            found = [] if obstacle else list(checks(*(complete[study] for study in studies)))
        except NotMeasured as missing:
            obstacle = f"What it needs did not run: {missing}."
        judged.append(Judged(source=source, text=text, checks=found, obstacle=obstacle))
    return judged


def _departure(name: str, points: Sequence[Measured], pinned: Sequence[pins.Reference]) -> str:
    """How a study's points differ from those that its claims speak of; "" if they do not."""
    if not pinned:
        return f"{name} has no pins, which say what settings the claim speaks of."
    free, hashes = {key: pinned[0].config[key] for key in _FREE}, {pin.hash for pin in pinned}
    found = set()
    for point in points:
        config = identity.decisive(point.job) | free
        found.add(config_hash := identity.digest(config))
        if config_hash not in hashes:
            own = flatten(config).items()
            changes = [{k: v for k, v in own if flatten(pin.config).get(k) != v} for pin in pinned]
            nearest = min(changes, key=len)
            shown = {k: v for k, v in nearest.items() if k.endswith("._target_")} or nearest
            return f"It speaks of other settings: {name} ran with {describe(shown) or 'changed ones'}."
    if missing := len(hashes - found):
        return f"What it needs did not run: {missing} of the {len(hashes)} points of {name}."
    if len({(point.job.sampling.seed, point.job.sampling.realizations) for point in points}) > 1:
        return f"Its comparisons are paired, and the points of {name} have several seeds or realizations."
    return ""
