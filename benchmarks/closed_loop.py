"""Processor time of the closed loop against the number of causticizers.

    python benchmarks/closed_loop.py

The first solve includes building and compiling the equations. Later ones reuse them, but still start from
the units' own guesses.
"""

from __future__ import annotations

import statistics
import time
from collections.abc import Callable
from functools import partial

import kraftsim as ks
from kraftsim.flowsheets.closed_loop import recausticizing

DAY = {"dosing.ratio": ks.Step(0.78, "2 h"), "smelt.flow": ks.Step(5.8, "12 h")}


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return statistics.median(times)


def main() -> None:
    ks.simulate(recausticizing(1), duration="1 h")  # Imports are not timed.
    print("causticizers  first solve, s  later solves, ms  a day's run, s")
    for count in (3, 6, 12, 18, 24, 30):
        loop = recausticizing(count)
        first, later = (seconds(partial(ks.solve, loop), repeats) for repeats in (1, 21))
        day = seconds(partial(ks.simulate, loop, inputs=DAY, duration="24 h"), 3)
        print(f"{count:12}  {first:14.2f}  {1000 * later:16.1f}  {day:14.2f}")


if __name__ == "__main__":
    main()
