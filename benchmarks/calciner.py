"""CPU time of the solar calciner and of the lime cycle built on it: python benchmarks/calciner.py."""

import statistics
import time
from pathlib import Path

import kraftsim as ks

ROOT = Path(__file__).resolve().parents[1]


def seconds(system: ks.Flowsheet) -> float:
    start = time.process_time()
    ks.solve(system)
    return time.process_time() - start


for case in ("models/calciner.toml", "flowsheets/solar-lime-cycle.toml"):
    system = ks.load(ROOT / case)
    first = seconds(system)
    warm = statistics.median(seconds(system) for _ in range(50))
    print(f"{case}: first solve {first:.1f} s; once compiled, from cold guesses, {1e3 * warm:.1f} ms")
