"""Numbers that are not readings: sentinels, and sensors that have stopped moving."""

from __future__ import annotations

import numpy as np
import pandas as pd

# What loggers write for "no value". The first are never readings unless real ones lie near them.
_NEGATIVE_SENTINELS = (
    -999,
    -999.25,
    -999.9,
    -999.99,
    -9999,
    -9999.9,
    -9999.99,
    -99999,
    -999999,
    -32767,
    -32768,
    -11059,
)
_POSITIVE_SENTINELS = (9999, 9999.9, 9999.99, 99999, 999999, 32767, 65535)
_OVERFLOW = 1e30
_SHORTEST_FREEZE = 10  # readings
_CHANCE = 1e-3  # of a run that long in a healthy record


def sentinel_rows(values: np.ndarray, stated: list[float] | None) -> np.ndarray:
    """Which values are sentinels: those `stated`, or else the usual ones where far from the other values."""
    if stated is not None:
        return np.isin(values, stated)
    found = np.abs(values) >= _OVERFLOW
    suspects = np.isin(values, _NEGATIVE_SENTINELS + _POSITIVE_SENTINELS)
    if not suspects.any():
        return found
    others = values[~suspects & ~found & ~np.isnan(values)]
    for suspect in np.unique(values[suspects]):
        if len(others):
            low, high = others.min(), others.max()
            distance = max(low - suspect, suspect - high)
            far = distance > (0.3 * abs(suspect) if suspect < 0 else max(0.5 * suspect, 3 * (high - low)))
            far = far or (suspect < 0 and low >= 0)
        else:
            far = suspect < 0
        found |= far & (values == suspect)
    return found


def frozen_runs(frame: pd.DataFrame) -> pd.DataFrame:
    """Runs of one value that are too long to be chance, for a tag that otherwise moves at most readings.

    A set point or a coarse signal repeats itself most of the time, and is left alone.
    """
    runs = []
    for tag in frame:
        present = np.flatnonzero(frame[tag].notna())
        values = frame[tag].to_numpy()[present]
        starts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
        lengths = np.diff(starts, append=len(values))
        long = lengths >= _SHORTEST_FREEZE
        if not long.any() or (~long).sum() < max(3, 2 * int(long.sum())):
            continue
        repeat_chance = (lengths[~long].sum() - (~long).sum() + 1) / (lengths[~long].sum() + 2)
        unlikely = (lengths - 1) * np.log(repeat_chance) < np.log(_CHANCE / len(starts))
        for start, length in zip(starts[long & unlikely], lengths[long & unlikely], strict=True):
            runs.append(
                (
                    tag,
                    frame.index[present[start]],
                    frame.index[present[start + length - 1]],
                    values[start],
                    length,
                )
            )
    return pd.DataFrame(runs, columns=["tag", "start", "end", "value", "count"])
