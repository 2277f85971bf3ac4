"""A learned design: a small network places the antennas. It trains without labels, in about a minute.

It needs PyTorch. Run it with: python examples/learned.py
"""

import functools
from typing import Any

import torch

import pinchcast
from pinchcast import physics

# With one antenna on each waveguide, the gains are smooth in the positions. With more, they swing within a
# wavelength, and a small network cannot learn them.
SYSTEM = pinchcast.System(M=4, N=1, K=4, loss_db_per_m=0.08)
TRAINING_SEED, TEST_SEED = 1, 0
BATCH, WIDTH = 512, 128


def positions_of(network: torch.nn.Module, users: torch.Tensor) -> torch.Tensor:
    """Positions (..., M, N) for users (..., K, 2). The network sees them sorted along x, and scaled."""
    ordered = users.take_along_dim(users[..., :1].argsort(dim=-2), dim=-2)
    inputs = (ordered / torch.tensor([SYSTEM.Dx, SYSTEM.Dy])).flatten(-2)
    return physics.place(SYSTEM, network(inputs).unflatten(-1, (SYSTEM.M, SYSTEM.N)))


def trained(steps: int) -> torch.nn.Module:
    """Raise the weakest user's gain ‖Hₖ‖². Unlike the rate, it does not depend on the waveguides' phases."""
    torch.manual_seed(0)
    torch.set_num_threads(1)  # the batches are too small to share
    network = torch.nn.Sequential(
        torch.nn.Linear(2 * SYSTEM.K, WIDTH),
        torch.nn.GELU(),
        torch.nn.Linear(WIDTH, WIDTH),
        torch.nn.GELU(),
        torch.nn.Linear(WIDTH, SYSTEM.M * SYSTEM.N),
        torch.nn.Sigmoid(),
    )
    optimiser = torch.optim.Adam(network.parameters(), lr=3e-3)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    layouts = torch.tensor(physics.layouts(SYSTEM, 100_000, TRAINING_SEED), dtype=torch.float32)
    for _ in range(steps):
        users = layouts[torch.randint(len(layouts), (BATCH,))]
        gains = physics.channel(SYSTEM, users, positions_of(network, users)).abs().square().sum(dim=-1)
        loss = -gains.amin(dim=-1).log().mean()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
    return network


def learned(problem: pinchcast.Problem, network: torch.nn.Module) -> pinchcast.Design:
    """The network as an algorithm. pinchcast adds the best beamformer, and scores the design."""
    with torch.no_grad():
        positions = positions_of(network, torch.tensor(problem.users, dtype=torch.float32)).numpy()
    return pinchcast.Design(positions, problem.best_beamformer(positions))


def compare(steps: int = 8000, realizations: int = 500) -> dict[str, float]:
    """The mean rate of each algorithm, on layouts that the network never saw."""
    algorithms: dict[str, Any] = {
        "learned": functools.partial(learned, network=trained(steps)),
        "mm": "mm",
        "ao": "ao",
    }
    run = functools.partial(pinchcast.simulate, SYSTEM, baseline="none", seed=TEST_SEED, n_jobs=1)
    return {
        name: float(run(algo, realizations=realizations).rate.mean()) for name, algo in algorithms.items()
    }


if __name__ == "__main__":
    for name, rate in compare().items():
        print(f"{name:<8}{rate:.3f} bit/s/Hz")
