"""A user's program for release 289008d. Never edit it: it must keep running as it stands."""

import dataclasses
import json
import subprocess
import sys
from pathlib import Path

import numpy as np

import pinchcast
from pinchcast import Design, PinchcastError, Problem, Results, Solution, Stop, System, UsageError
from pinchcast.errors import StoreError
from pinchcast.pipeline.userfile import read_users, write_users
from pinchcast.solvers import anneal, ao, candidate, exhaustive, fixed, mm


def own(problem: Problem, share: float = 1.0) -> Design:
    x, w = problem.start_positions, share * problem.start_beamformer
    assert problem.terms(problem.system.grid.points).shape == (3, 2, 100)
    assert (problem.users.shape, problem.noise.shape) == ((3, 2), (3,))
    return Design(x, w, [problem.rate(x, w)], Stop.CONVERGED, 0)


system = System(2, 6, 3, L=100, loss_db_per_m=0.08)
assert dataclasses.replace(system, M=3).waveguide_y.tolist() == [-2.5, 0, 2.5]
plan = pinchcast.solve(system, [(4.0, 1.0), (15.0, 0.0), (22.0, -2.0)], algo="mm", seed=1, tolerance=1e-3)
assert isinstance(plan, Solution)
assert plan.rate == plan.user_rates.min() < plan.bound
results = pinchcast.simulate(system, algo="ao", baseline="massive", realizations=20, position_error_mm=0.5)
assert isinstance(results, Results)
mine = pinchcast.simulate(system, own, baseline="none", realizations=4, n_jobs=1, share=0.5)
assert all(callable(module.solve) for module in (anneal, ao, candidate, exhaustive, fixed, mm))
assert issubclass(StoreError, PinchcastError)
try:
    System(N=0)
except UsageError:
    refused = True

Path("room.csv").write_text("x,y\n3,1\n12,-2\n")
write_users(read_users(Path("room.csv")), Path("copy.csv"))
Path("conf/algo").mkdir(parents=True)
Path("conf/algo/brief.yaml").write_text("_target_: pinchcast.solvers.mm.solve\nmax_iterations: 3\n")
name = pinchcast.run("scenario=single", "algo=brief", "realizations=20", "export=out.json", "experiment=mine")
frame = pinchcast.load(name[:8], store="mlruns")
row = json.loads(Path("out.json").read_text())["realizations"][0]
command = [sys.executable, "-m", "pinchcast", "users=copy.csv", "algo=anneal", "baseline=[massive]", "--cfg"]

found = {
    "numbers": [
        plan.rate, plan.bound, results.rate.mean(), results.misplaced_mean.mean(), mine.rate.mean(),
        results.baselines["massive"].rate.mean(), frame.rate.mean(), frame.conventional_rate.mean(),
        np.sum(row["positions"]),
    ],
    "same": [name, refused, subprocess.check_output(command, text=True).splitlines()[0]],
    "names": {
        "columns": list(frame), "in memory": list(results.to_frame()), "metrics": list(frame.attrs["metrics"]),
        "config": list(frame.attrs["config"]), "export": list(row), "baseline": list(row["baselines"]["analog"]),
    },
}  # fmt: skip
print(json.dumps(found))
