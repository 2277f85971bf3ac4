"""The command line of the benchmark of drawn settings."""

import argparse

from benchmarks.drawn import drawn

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=drawn.__doc__, argument_default=argparse.SUPPRESS)
    parser.add_argument("--settings", type=int, help="how many settings to draw")
    parser.add_argument("--first", type=int, help="the seed of the first setting")
    parser.add_argument("--effort", type=float, help="the effort of anneal and of tdma")
    parser.add_argument("--most-antennas", type=int, help="the limit on M times N")
    parser.add_argument("--layouts", type=int, help="how many layouts a check is first tried on")
    parser.add_argument("--baselines", type=int, help="how many of a setting's baselines to draw, if not all")
    parser.add_argument("--jobs", type=int, help="how many processes share the settings")
    parser.add_argument("--only", help="a regular expression; only checks whose names match it are run")
    drawn(**vars(parser.parse_args()))
