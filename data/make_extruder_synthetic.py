"""Write the extruder's synthetic records. Run: python make_extruder_synthetic.py [FOLDER]

They are the model's own output at the published alpha and betas, with Gaussian noise. No plant made them.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import kraftsim as ks

SEED = 2004
FLOW_NOISE = 0.05  # g/s
TRACER_NOISE = {"solid_tracer": 2e-4, "filtrate_tracer": 3e-4}  # about 2 % of each peak
CELLS = 3  # in each zone
HERE = Path(__file__).resolve().parent


def steps(screw, rng):
    """Table 1 of Prat et al. (2004), with the dry solid leaving read each second."""
    inputs = {
        "chips.flow": [ks.Step(1.9e-3, 290), ks.Step(0.9e-3, 770), ks.Step(1.9e-3, 2160)],
        "extruder.speed": [ks.Step(3.66, 1380), ks.Step(2.98, 1700), ks.Step(3.66, 1980)],
    }
    run = ks.simulate(screw, np.arange(2501), inputs, rtol=1e-8)
    outflow = 1e3 * run["extruder.solid_outflow"] + rng.normal(0, FLOW_NOISE, len(run.time))
    columns = {"feed [g/s]": 1e3 * run["chips.flow"], "speed [1/s]": run["extruder.speed"]}
    return pd.DataFrame(columns | {"outflow [g/s]": outflow}).round(3)


def tracers(screw, rng):
    """One second of both feeds marked, at the base point."""
    pulse = {"*.tracer": [ks.Step(1, 10), ks.Step(0, 11)]}
    run = ks.simulate(screw, np.arange(301), pulse, set={"extruder.tracers": True}, rtol=1e-8)
    columns = {"marked_chips": run["chips.tracer"], "marked_liquor": run["liquor.tracer"]}
    for name, noise in TRACER_NOISE.items():
        curve = run[f"extruder.{name}"]
        columns[name] = curve + rng.normal(0, noise, len(curve))
    return pd.DataFrame(columns).round(6)


def write(folder):
    screw = ks.load(HERE.parent / "models/extruder.toml").with_values({"extruder.cells": CELLS})
    rng = np.random.default_rng(SEED)
    for record in (steps, tracers):
        path = Path(folder) / f"extruder-{record.__name__}-synthetic.csv"
        record(screw, rng).to_csv(path, index_label="time [s]", float_format="%g", lineterminator="\n")


if __name__ == "__main__":
    write(sys.argv[1] if len(sys.argv) > 1 else HERE)
