"""Times 10,000 steady points of the train, with loading, compiling and the start of workers."""

import time
from pathlib import Path

import numpy as np

import kraftsim as ks

CASE = Path(__file__).resolve().parents[1] / "flowsheets" / "causticizing.toml"
GRID = {"lime.flow": np.linspace(1.8, 3.0, 100), "green_liquor.temperature": np.linspace(345, 368, 100)}
TARGET = 20.0

if __name__ == "__main__":
    for label, executor in (("by default", None), ("in one process", 1)):
        started = time.perf_counter()
        frame = ks.sweep(ks.load(CASE), GRID, ["causticizer3.CE"], executor=executor)
        seconds, failed = time.perf_counter() - started, (frame["error"] != "").sum()
        print(f"{len(frame):,} points {label}: {seconds:.1f} s (target {TARGET:g} s), {failed} failed")
