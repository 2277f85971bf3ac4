"""A user's program for release 467b566. Never edit it: it must keep running as it stands."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.io

import pinchcast
from pinchcast import Antennas, Design, Links, Problem, System
from pinchcast.errors import PinchcastError, UsageError
from pinchcast.formats.userfile import read_users, write_users
from pinchcast.pipeline import userfile
from pinchcast.solvers import contract


def haze(links: Links, alpha: float = 0.05) -> np.ndarray:
    assert links.distance.shape == (len(links.users), len(links.antennas))
    return np.exp(-alpha * links.distance)


def corners(problem: Problem) -> Antennas:
    room = problem.system
    return Antennas([(x, y, room.h) for x in (0, room.Dx) for y in (-room.Dy / 2, room.Dy / 2)])


def spread(problem: Problem) -> Design:
    room = problem.system
    x = np.linspace(room.feeds + 1, room.ends - 1, room.N).T
    assert problem.channel(x).shape == (room.K, room.M)
    assert (problem.groups.tolist(), problem.errors.position, problem.errors.robust) == ([0, 0, 0], 0, False)
    return Design(positions=x, beamformer=problem.best_beamformer(x))


few = {"realizations": 4, "n_jobs": 1}
system = System(M=2, N=3, K=3, L=100)
plugged = pinchcast.simulate(
    system, spread, baseline=[corners, "distributed"], channel=haze, channel_options={"alpha": 0.02}, **few
)
blind = pinchcast.simulate(system, "ao", baseline="uniform", channel="rician", csi="los", **few)
shaken = pinchcast.simulate(
    system, "ao", baseline="massive", user_error_mm=5, position_error_mm=0.2, position_error_draws=20, **few
)
segments = System(M=2, N=2, K=2, L=100, waveguides="segmented", combining="select", radiation="proportional")
selected = pinchcast.solve(segments, [(4.0, 1.0), (9.0, -2.0)], algo="ao")

two_groups, positions = System(M=2, N=2, K=2, G=2), [[3.0, 5.0], [20.0, 24.0]]
placed = pinchcast.solve(
    two_groups, [(4.0, -1.0), (22.0, 2.0)], algo="fixed", positions=positions, groups=[1, 0]
)
arrays = pinchcast.simulate(two_groups, "fixed", baseline=["conventional", "massive"], positions=positions, **few)
try:
    pinchcast.solve(two_groups, [(4.0, -1.0), (22.0, 2.0)], algo="mm")
except UsageError as error:
    refused = isinstance(error, PinchcastError)

keys = {"scenario": "single", "algo": "ao", "baseline": "conventional", "L": 100, **few}
frame = pinchcast.sweep("target_rate=4.5", N=[2, 4], **keys, progress=False)
pinchcast.plot(frame, x="N", names={"ao": "Proposed"}).savefig("rate.pdf")

Path("room.csv").write_text("x,y,group\n3,1,0\n12,-2,1\n")
write_users(read_users(Path("room.csv")), Path("copy.csv"))
for ending in ("json", "csv", "mat"):
    name = pinchcast.run(f"export=out.{ending}", "channel=blockage", "channel.phi=0.02", N=2, **keys)
exported, table, matlab = json.loads(Path("out.json").read_text()), pd.read_csv("out.csv"), scipy.io.loadmat("out.mat")
row = exported["realizations"][0]

found = {
    "numbers": [
        plugged.rate.mean(), plugged.baselines["corners"].rate.mean(), plugged.baselines["distributed"].rate.mean(),
        blind.rate.mean(), blind.baselines["uniform"].rate.mean(), selected.rate, placed.rate, arrays.rate.mean(),
        arrays.baselines["conventional"].rate.mean(), arrays.baselines["massive"].rate.mean(),
        shaken.misplaced_mean.mean(), shaken.baselines["massive"].misplaced_mean.mean(),
        *frame.rate_mean, *frame.outage_mean, row["rate"], table.rate.mean(), matlab["conventional_rate"].mean(),
    ],
    "same": [
        name, exported["hash"], *frame.hash, refused, placed.positions.tolist(), list(placed.beamformer.shape),
        read_users(Path("copy.csv")).groups.tolist(), Path("rate.pdf").read_bytes().startswith(b"%PDF"),
        userfile.read_users is read_users, contract.Problem is Problem,
    ],
    "names": {
        "sweep": list(frame), "config": list(exported["config"]), "json": list(row), "csv": list(table),
        "mat": [key for key in matlab if not key.startswith("__")], "baseline": list(row["baselines"]["conventional"]),
        "package": pinchcast.__all__,
    },
}  # fmt: skip
print(json.dumps(found))
