"""Time and peak memory of reading synthetic one-minute exports of 20 tags.

    python benchmarks/plant_data.py [FORM ...]

Each file is read in a new process, so that the time includes imports and the peak is the reader's own.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

TAGS = [f"41FI{number:03}.PV" for number in range(20)]
DAYS = {
    "plain": (30, 300, 365),
    "local": (30, 300, 365),
    "full": (365,),
    "long": (30, 365),
    "xlsx": (30, 365),
}
READ = """
import pathlib, re, sys, time
from kraftsim.plantdata.reader import read_data
rows = len(read_data(sys.argv[1]).frame)
status = pathlib.Path("/proc/self/status")
peak = int(re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1]) / 1e3 if status.exists() else float("nan")
print(rows, time.process_time(), peak)
"""


def days_of_data(days: int, decimals: int = 4) -> Iterator[tuple[pd.DatetimeIndex, list[list[float]]]]:
    random = np.random.default_rng(0)
    for day in pd.date_range("2023-01-01", periods=days):
        values = random.normal(1, 0.1, (1440, len(TAGS))) * np.geomspace(1, 5000, len(TAGS))
        yield pd.date_range(day, periods=1440, freq="min"), values.round(decimals).tolist()


def lines(form: str, days: int) -> Iterator[str]:
    """Plain is ISO with commas, and full is the same with every digit.

    Local has semicolons, decimal commas, day-first dates and status text.
    """
    yield "Time,Tag,Value" if form == "long" else (";" if form == "local" else ",").join(["Time", *TAGS])
    for times, rows in days_of_data(days, 14 if form == "full" else 4):
        stamps = times.strftime("%d/%m/%Y %H:%M" if form == "local" else "%Y-%m-%d %H:%M:%S")
        for minute, (stamp, row) in enumerate(zip(stamps, rows, strict=True)):
            cells = list(map(str, row))
            if form == "long":
                yield from (f"{stamp},{tag},{cell}" for tag, cell in zip(TAGS, cells, strict=True))
            elif form == "local":
                if minute % 7 == 0:
                    cells[minute % len(TAGS)] = "Bad Input"
                yield ";".join([stamp, *cells]).replace(".", ",")
            else:
                yield ",".join([stamp, *cells])


def write(form: str, days: int, folder: Path) -> Path:
    if form != "xlsx":
        path = folder / "synthetic.csv"
        with path.open("w", encoding="utf-8") as file:
            file.writelines(line + "\n" for line in lines(form, days))
        return path
    import xlsxwriter

    path = folder / "synthetic.xlsx"
    with xlsxwriter.Workbook(
        path, {"constant_memory": True, "default_date_format": "yyyy-mm-dd hh:mm"}
    ) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["Time", *TAGS])
        rows = (
            [time, *row] for times, day in days_of_data(days) for time, row in zip(times, day, strict=True)
        )
        for number, row in enumerate(rows, start=1):
            sheet.write_row(number, 0, row)
    return path


def main() -> None:
    print("form   days  file MB     rows  CPU s  peak MB")
    for form in sys.argv[1:] or DAYS:
        for days in DAYS[form]:
            with tempfile.TemporaryDirectory() as folder:
                path = write(form, days, Path(folder))
                output = subprocess.check_output([sys.executable, "-c", READ, path], text=True)
                rows, seconds, peak = map(float, output.split())
                print(f"{form:6}{days:5}{path.stat().st_size / 1e6:9.0f}{rows:9.0f}{seconds:7.1f}{peak:9.0f}")


if __name__ == "__main__":
    main()
