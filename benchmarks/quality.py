"""Mean rates on the four reference cases, beside those of a separate implementation."""

from typing import Any

import pinchcast
from benchmarks.cases import (
    AO_SHORTFALL,
    DRAWS_SHORTFALL,
    FLOORS,
    GROUP_FLOORS,
    MEANS,
    UNCERTAIN,
    against_floors,
    case,
    group_case,
    on_fresh_draws,
)
from benchmarks.timing import report
from pinchcast.simulation.summary import estimate


def quality() -> None:
    """Mean rates on the reference layouts, with a separate implementation's in brackets."""
    for title, theirs in MEANS.items():
        system, layouts = case(title)
        users = layouts.users
        first = pinchcast.simulate(system, "ao", users=users)
        rates = {"ao": first.rate}
        for algo in ("mm", "mm_unscaled", "anneal"):
            rates[algo] = pinchcast.simulate(system, algo, users=users, baseline="none").rate
        fine = pinchcast.simulate(system, "anneal", users=users, baseline="none", continuous=True)
        rates |= {"anneal_fine": fine.rate, "pass_bound": first.bound}
        for name, scores in first.baselines.items():
            rates[name] = scores.rate
            if f"{name}_sdr" in theirs:
                rates[f"{name}_sdr"] = scores.bound
        print(f"{title}, {len(users)} layouts")
        for name, values in rates.items():
            beside = f" ({theirs[name]:.4f})" if name in theirs else ""
            print(f"  {name:<18}{values.mean():.4f}{beside}", flush=True)


def floors() -> None:
    """Mean values on the first 30 reference layouts, against a separate prototype's."""
    for title, floor in FLOORS["robust"].items():
        name, key, size = title.replace("=", " ").split()
        system, layouts = case(name)
        keys: dict[str, Any] = {key: float(size), "continuous": key == "user_error_mm", "robust": True}
        baseline = "massive" if system.M > 1 else "conventional"
        found = pinchcast.simulate(system, "anneal", users=layouts.users[:30], baseline=baseline, **keys)
        theirs = found.baselines[baseline].misplaced_mean
        lead = estimate(found.misplaced_mean - theirs)
        note = f"{baseline} {theirs.mean():.3f}, lead {lead.mean:+.3f} ± {lead.half:.3f}"
        report(f"robust, {title}", found.misplaced_mean.mean(), "", floor, note=note)
    for title, means in UNCERTAIN.items():
        plain, on_draws = on_fresh_draws(title)
        report(title, on_draws, "", means["anneal"] - DRAWS_SHORTFALL, note=f"{plain:.3f} if it is ignored")
    for title, means in (
        GROUP_FLOORS | FLOORS["objectives"] | FLOORS["noma"] | FLOORS["band"] | FLOORS["powers"]
    ).items():
        for name, mean, floor in against_floors(title, means):
            report(f"{title} {name}", mean, "", floor)
    for title, means in GROUP_FLOORS.items():
        system, users = group_case(title)
        if system.K <= system.M:
            found = pinchcast.simulate(system, "ao", users=users, baseline="none")
            report(f"{title} ao", found.rate.mean(), "", means["anneal"] - AO_SHORTFALL)
