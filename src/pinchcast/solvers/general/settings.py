"""The tuned values of the general search (``search.py``). All were found by trial on random layouts.

That search is simulated annealing. A move samples a new position for one antenna, a sweep moves each antenna
once, and a run is a series of sweeps. A warm start is the design of a simpler problem, and a cold start is a
random design. W is the beamformer, and the smooth score is the objective with soft minima.
"""

from typing import NamedTuple


class Sweep(NamedTuple):
    """How one sweep over the antennas scores its moves."""

    p: float  # the soft-min exponent; a higher one is closer to the true minimum, but stalls at a tie
    temperature: float = 0.0  # in units of the lead of a move's best score over its median; 0 is greedy
    scale: float = 1.0  # the factor on the channel; below 1 it lowers the SNR, for SNR continuation


class Stages(NamedTuple):
    """One use of the gradient method."""

    exponents: tuple[float, ...]  # the soft-min exponent p of each stage
    iterations: int  # the most that L-BFGS takes in one stage
    tolerance: float = 1e-7  # a stage ends once an iteration gains less than this, relative to the score


class Settings:
    """Unless a comment says otherwise, a larger count gives a better design and takes longer."""

    # An annealing run goes geometrically from its first sweep to its last, and its budget counts moves at
    # effort 1. A hotter run escapes more local optima, but it forgets its start, and needs more moves.
    cold_start_run: tuple[Sweep, Sweep] = Sweep(2.0, 0.045), Sweep(3.0, 0.015)
    cold_start_moves: int = 1900
    warm_start_run: tuple[Sweep, Sweep] = Sweep(4.0, 0.02), Sweep(16.0, 0.005)
    warm_start_moves: int = 290
    # Each kind of run is made only if the search has already raised its warm start's smooth score by this
    # much, in units of about ln SINR. Lower values spend more time on designs that are good already.
    rise_for_warm_run: float = 0.004
    rise_for_cold_run: float = 0.03
    first_snr: float = 0.2  # of a run from a cold start; at a high SNR it would keep its first fragile nulls
    # Choices with a much higher penalty do not count for the temperature's unit.
    penalty_in_reach: float = 1.0
    fewest_sweeps: int = 2
    longest_run: int = 70  # sweeps; a larger budget is divided among several runs
    sweeps_without_effort: int = 6  # of ``ao``, whose runs have no temperature
    effort_at_given_positions: float = 0.5  # where only the shares are chosen

    # These turn the budget into a number of sweeps, so that problems of any size take about the same time.
    moves_per_beam_update: float = 6  # the update of W before a waveguide takes as long as this many moves
    moves_per_switched_antenna: float = 0.25
    usual_users: int = 4  # more users get more moves in proportion,
    most_extra_moves: float = 2.5  # up to this factor
    uplink_fraction: float = 0.5  # of the moves and their choices, since each choice needs receive filters

    # One move scores this many choices in one batch. A batch has a fixed cost of about 200 choices.
    choices: int = 250
    choices_in_greedy_sweep: int = 12_000  # for all its moves together, so few antennas try the whole grid
    switched_together: int = 8  # antennas, of which a move tries all subsets
    all_subsets_up_to: int = 13  # antennas or grid points, in a greedy sweep

    # The gradient method: before each waveguide in a sweep; for a start; and for the winner.
    beam_update_iterations: int = 3
    cold_start_stages: Stages = Stages((2, 8, 32), 15)
    warm_start_stages: Stages = Stages((8, 32), 20)  # p = 2 would lead it far away
    final_stages: Stages = Stages((32, 128, 1024, 4096, 16384), 40, tolerance=1e-10)
    sqp_p: float = 1024  # for the last step under constraints, on a given channel
    sqp_iterations: int = 100
    ranking_p: float = 32  # with which the candidates are compared, and greedy sweeps run
    refined_warm_starts: int = 3  # the most promising ones; the others compete as they are

    # Random starts for the beamformer of given antennas.
    random_starts: int = 6
    random_starts_beside_warm: int = 1  # unless the local optima differ in who is served, or in what order
    # An extra beam that is off restarts with this power, over that of all others. A common stream that is
    # too weak to be decoded is switched off again, and one that is too strong drowns the private streams.
    extra_beam_restart: float = 2.0


SETTINGS = Settings()


class SettingsOnDraws:
    """For ``on_draws.py``. More draws make a design fit its own draws less, and take longer."""

    stages: Stages = Stages((8, 48), 20, tolerance=1e-6)  # the draws smooth the objective, so p stays low
    noise_fractions: tuple[float, ...] = (1.0, 0.03)  # of the signals' variance; each gives a warm start
    fitted_starts: int = 2
    sweeps: int = 3  # at effort 1
    sweep_exponents: tuple[float, float] = (8, 32)  # p in the first sweep and in the last
    draws_for_gradient: int = 768
    draws_off_grid: int = 96
    draws_times_moves: int = 18_432  # of all sweeps together
    draws_for_sweep: tuple[int, int] = (128, 12_288)  # the fewest and the most
    terms_in_sweep: int = 6_000_000  # for all its moves together; this limits their choices
    fewest_choices: int = 64
    screening_divisor: int = 8  # all choices are scored on one in so many draws,
    finalists: int = 16  # and then the best of them on all draws
    terms_in_table: int = 2_000_000  # this limits the grid points that a sweep chooses from
    draws_for_choice: int = 1024
    choice_over_sweep: float = 2 / 3  # the final choice has at least this fraction of a sweep's draws
    retuned_draws_for_choice: int = 64  # each needs its own W
    draws_in_outage: int = 25  # with an outage limit, every step has at least this many beyond the limit
    most_draws: int = 2**15
    enough_feasible: float = 0.95  # of the draws; beyond this share, only the mean value ranks designs


ON_DRAWS = SettingsOnDraws()
