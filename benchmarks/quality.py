"""Mean rates on the four reference cases, beside those of a separate implementation."""

import pinchcast
from benchmarks.cases import MEANS, case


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
