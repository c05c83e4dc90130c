"""Writes a synthetic week of a causticizing train, as a Brazilian mill's historian and laboratory export it.

Run `python data/make_slaker_week.py`. No plant was measured: the model made every number, from TRUTH.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import kraftsim as ks

FOLDER = Path(__file__).resolve().parent
TRUTH = {"*.k0": 8.5, "lime.availability": 0.84, "bias(slaker.temperature)": 0.8}
BEGIN = pd.Timestamp("2024-03-04 00:00")
MINUTES, BETWEEN_SAMPLES = 7 * 24 * 60, 4 * 60
TITRATION_ERROR = 0.5  # g/L as Na2O
GREEN_LIQUOR = {
    "Na2CO3": (80.0, 1.5),
    "NaOH": (11.5, 0.6),
    "Na2S": (32.2, 0.8),
}  # mean and spread, g/L as Na2O
SAMPLE_POINTS = {"slaker": "Apagador", "causticizer3": "Caustificador 3"}
TITRATIONS = {"EA": "AE", "AA": "AA", "TTA": "ATT"}  # A, B and C of the test


def wander(random, spread, memory, count=MINUTES):
    """Noise with this standard deviation, which forgets over `memory` steps."""
    kept = np.exp(-1 / memory)
    shocks = random.normal(0, spread * np.sqrt(1 - kept**2), count)
    return lfilter([1], [1, -kept], shocks, zi=[random.normal(0, spread) * kept])[0]


def set_points(random, levels, hours):
    """An operator's choice among `levels`, held for some hours each time."""
    return np.repeat(random.choice(levels, MINUTES // (60 * hours) + 1), 60 * hours)[:MINUTES]


def operation(random):
    """The inputs in the mill's units, rounded as they are exported."""
    flow = set_points(random, [115, 125, 134, 142], 14) + wander(random, 1.0, 20)
    dosage = set_points(random, [0.064, 0.067, 0.070, 0.073], 5)
    columns = {
        "flow": flow.round(2),
        "temperature": (86 + wander(random, 1.2, 240)).round(2),
        "lime": (dosage * flow + wander(random, 0.08, 5)).round(3),
    }
    for name, (mean, spread) in GREEN_LIQUOR.items():
        analyses = mean + wander(random, spread, 4, MINUTES // BETWEEN_SAMPLES)
        columns[name] = np.repeat(analyses.round(1), BETWEEN_SAMPLES)
    return pd.DataFrame(columns)


def simulate(mill):
    inputs = {
        "time": 60.0 * np.arange(MINUTES),
        "green_liquor.flow": mill["flow"] / 3600,
        "green_liquor.temperature": mill["temperature"] + 273.15,
        "lime.flow": mill["lime"] / 3.6,
        **{f"green_liquor.{name}": mill[name] for name in GREEN_LIQUOR},
    }
    values = {name: TRUTH[name] for name in ("*.k0", "lime.availability")}
    train = ks.load(FOLDER.parent / "flowsheets" / "causticizing.toml")
    return ks.simulate(train, inputs["time"], pd.DataFrame(inputs), set=values, rtol=1e-8)


def commas(values, decimals):
    return [f"{value:.{decimals}f}".replace(".", ",") for value in values]


def historian(random, mill, run):
    noise = wander(random, 0.15, 30) + random.normal(0, 0.05, MINUTES)
    read = run.array("slaker.temperature") - 273.15 + TRUTH["bias(slaker.temperature)"] + noise
    table = pd.DataFrame(
        {
            "Data/Hora": pd.date_range(BEGIN, periods=MINUTES, freq="min").strftime("%d/%m/%Y %H:%M"),
            "FI-5101 Vazão de licor verde (m³/h)": commas(mill["flow"], 2),
            "TI-5102 Temperatura do licor verde (°C)": commas(mill["temperature"], 2),
            "WI-5103 Vazão de cal (t/h)": commas(mill["lime"], 3),
            "TI-5104 Temperatura do apagador (°C)": commas(read, 2),
        }
    )
    table.iloc[3100:3145, 4] = "Falha de comunicação"
    table.iloc[random.choice(MINUTES, 12, replace=False), 4] = "Bad Input"
    return table


def laboratory(random, mill, run):
    sampled = np.arange(0, MINUTES, BETWEEN_SAMPLES)
    columns = {"Data/Hora da amostra": (BEGIN + pd.to_timedelta(sampled, "min")).strftime("%d/%m/%Y %H:%M")}
    for name in GREEN_LIQUOR:
        columns[f"Licor verde {name} (g/L)"] = commas(mill[name][sampled], 1)
    for unit, place in SAMPLE_POINTS.items():
        for name, label in TITRATIONS.items():
            read = run.array(f"{unit}.{name}")[sampled] + random.normal(0, TITRATION_ERROR, len(sampled))
            columns[f"{place} {label} (g/L)"] = commas(read, 1)
    table = pd.DataFrame(columns)
    table.iloc[[9, 27], 4:7] = ""  # Two samples were missed.
    return table


def write(folder=FOLDER, seed=0):
    random = np.random.default_rng(seed)
    mill = operation(random)
    run = simulate(mill)
    for name, make in (("historian", historian), ("laboratory", laboratory)):
        path = folder / f"slaker-week-{name}-synthetic.csv"
        make(random, mill, run).to_csv(path, sep=";", index=False, encoding="cp1252", lineterminator="\r\n")


if __name__ == "__main__":
    write()
