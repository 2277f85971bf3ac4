"""Prints each measure beside its target. Arguments pick sections."""

import sys

from threadpoolctl import threadpool_limits

from benchmarks.commands import commands, waits
from benchmarks.drawn import drawn
from benchmarks.general import draws, general
from benchmarks.layouts import layouts
from benchmarks.oracles import oracles
from benchmarks.parts import parts
from benchmarks.quality import floors, quality
from benchmarks.solvers import scaling, solvers
from pinchcast.config.fingerprint import provenance

if __name__ == "__main__":
    speeds = solvers, parts, layouts, general, draws, scaling, waits, commands
    sections = {section.__name__: section for section in (*speeds, quality, floors, drawn, oracles)}
    if unknown := set(sys.argv[1:]) - set(sections):
        sys.exit(f"Unknown section {unknown.pop()}. Choose from: {', '.join(sections)}.")
    print(", ".join(f"{name} {value}" for name, value in provenance.environment().items()))
    with threadpool_limits(1):
        for name in sys.argv[1:] or sections:
            print(f"\n{sections[name].__doc__}".replace("``", ""))
            sections[name]()
