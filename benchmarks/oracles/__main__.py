"""The command line of the comparison with oracles."""

import argparse

from benchmarks.oracles import oracles

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=oracles.__doc__, argument_default=argparse.SUPPRESS)
    parser.add_argument("--problems", type=int, help="how many seeds to go through; the kinds take turns")
    parser.add_argument("--first", type=int, help="the seed of the first problem")
    parser.add_argument("--jobs", type=int, help="how many processes share the problems")
    parser.add_argument("--only", help="a regular expression; only kinds whose names match it are run")
    oracles(**vars(parser.parse_args()))
