"""A synthetic table, written in a random mixture of forms, must read back as the same numbers."""

import csv
import datetime as dt
import io
import math
import random
from dataclasses import dataclass

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

from kraftsim.plantdata.reader import read_data

TAGS = [
    ["41FI101.PV", "41TI102.PV", "41AI103.PV", "41PI104.PV"],
    ["Vazão de licor", "Temperatura", "Álcali efetivo", "Pressão"],
    ["Flow", "Temp", "EA", "Draft"],
]
UNITS = ["m³/h", "°C", "g/L", "kPa"]
STATUSES = ["Bad Input", "I/O Timeout", "Shutdown", "Calc Failed", "[-11059] No Good Data For Calculation"]
STATUSES += ["#N/A", "#VALOR!", "Arc Off-line", "Parado", "-", "NaN"]
PORTUGUESE = ["jan", "fev", "mar", "abr", "mai", "jun", "jul", "ago", "set", "out", "nov", "dez"]
SPANISH = "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre"
DATES = [
    lambda t: f"{t:%Y-%m-%d}",
    lambda t: f"{t:%Y/%m/%d}",
    lambda t: f"{t:%d/%m/%Y}",
    lambda t: f"{t:%d.%m.%Y}",
    lambda t: f"{t:%d-%m-%Y}",
    lambda t: f"{t:%d/%m/%y}",
    lambda t: f"{t.month}/{t.day}/{t.year}",
    lambda t: f"{t.month}/{t.day}/{t:%y}",
    lambda t: f"{t:%d-%b-%y}",
    lambda t: f"{t:%d%b%Y}".upper(),
    lambda t: f"{t:%B} {t.day}, {t.year}",
    lambda t: f"{t:%a, %d %b %Y}",
    lambda t: f"{t.day}/{PORTUGUESE[t.month - 1]}/{t.year}",
    lambda t: f"{t.day} de {SPANISH.split()[t.month - 1]} de {t.year}",
]
TIMES = [
    lambda t: f"{t:%H:%M:%S}",
    lambda t: f"{t.hour}:{t:%M}",
    lambda t: f"{t:%H:%M:%S}.000",
    lambda t: f"{t:%I:%M %p}",
    lambda t: f"{t:%I:%M:%S} {'a. m.' if t.hour < 12 else 'p. m.'}",
]
EXCEL_ZERO = dt.datetime(1899, 12, 30)


@dataclass
class Writer:
    pick: random.Random

    def __post_init__(self):
        choice = self.pick.choice
        self.container = choice(["csv"] * 6 + ["xlsx", "xlsx", "xls"])
        self.native = self.container != "csv" and self.chance(0.7)
        self.encoding = choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
        self.decimal = choice(".,")
        self.thousands = choice(["", "", " ", "\u00a0", "'", "." if self.decimal == "," else ","])
        self.minus = "-" if self.encoding == "cp1252" else choice("-−")
        self.number_format = choice([",.2f"] * 3 + [".8E"])
        self.clock = choice(["text", "text", "text", "split", "serial", "iso"])
        self.date, self.time = choice(DATES), choice(TIMES)
        self.units = choice(["", "row", "round", "square"])

    def chance(self, probability):
        return self.pick.random() < probability

    def number(self, value):
        if isinstance(value, str) or self.native:
            return value
        marks = {",": self.thousands, ".": self.decimal, "-": self.minus}
        return format(value, self.number_format).translate(str.maketrans(marks))

    def stamp(self, time):
        if self.clock == "serial":
            serial = (time - EXCEL_ZERO) / dt.timedelta(days=1)
            return [serial if self.native else f"{serial:.6f}".replace(".", self.decimal)]
        if self.clock == "split":
            return [time.date(), time.time()] if self.native else [self.date(time), self.time(time)]
        if self.clock == "iso":
            return [time if self.native else time.isoformat()]
        return [f"{self.date(time)} {self.time(time)}"]

    def time_headings(self):
        if self.clock == "split":
            return list(self.pick.choice([("Date", "Time"), ("Data", "Hora"), ("Fecha", "Hora")]))
        return [self.pick.choice(["Time", "Timestamp", "Data/Hora", "Fecha y hora", "DateTime"])]

    def heading(self, tag, unit):
        return {"round": f"{tag} ({unit})", "square": f"{tag} [{unit}]"}.get(self.units, tag)

    def wide(self, times, table):
        clock = self.time_headings()
        head = [clock + [self.heading(tag, unit) for tag, unit in zip(table, UNITS, strict=False)]]
        if self.units == "row":
            head.append([""] * len(clock) + UNITS[: len(table)])
        return head, [
            self.stamp(t) + [self.number(v[i]) for v in table.values()] for i, t in enumerate(times)
        ]

    def long(self, times, table):
        names = self.pick.choice(
            [["Tag", "Value", "Unit", "Quality"], ["Variável", "Valor", "Unidade", "Status"]]
        )
        width = self.pick.choice([3, 4]) if self.units else 2
        head, body = self.time_headings() + names[:width], []
        for (tag, values), unit in zip(table.items(), UNITS, strict=False):
            for time, value in zip(times, values, strict=True):
                bad = isinstance(value, str) and width == 4
                cells = [tag, self.number(0.0 if bad else value), unit, "Bad" if bad else "Good"]
                body.append(self.stamp(time) + cells[:width])
        if self.chance(0.3):
            tag = len(head) - width
            head, *body = [[row[tag], *row[:tag], *row[tag + 1 :]] for row in [head, *body]]
        return [head], body

    def paired(self, times, table):
        clock, columns = self.time_headings(), []
        two_rows = self.chance(0.5)
        for (tag, values), unit in zip(table.items(), UNITS, strict=False):
            name = self.heading(tag, unit)
            rows = [[name, *[""] * len(clock)], [*clock, "Value"]] if two_rows else [[*clock, name]]
            if self.units == "row":
                rows.append([""] * len(clock) + [unit])
            depth = len(rows)
            rows += [[*self.stamp(t), self.number(v)] for t, v in zip(times, values, strict=True) if v != ""]
            columns.append(rows + [[""] * (len(clock) + 1)] * (depth + len(times) - len(rows)))
        rows = [[cell for part in parts for cell in part] for parts in zip(*columns, strict=True)]
        return rows[:depth], rows[depth:]

    def dress(self, head, body):
        width = len(head[0])
        if self.chance(0.3):
            body.insert(self.pick.randrange(len(body)), self.pick.choice(body))
        if self.chance(0.2):
            self.pick.shuffle(body)
        elif self.chance(0.2):
            body.reverse()
        if self.chance(0.3):
            body.insert(self.pick.randrange(len(body)), [""] * width)
        if self.chance(0.3):
            body.append([self.pick.choice(["Total", "Média"])] + [""] * (width - 2) + [self.number(12345.25)])
        rows = head + body
        if self.chance(0.2):
            rows = [
                [f" {cell}  " if isinstance(cell, str) and "," not in cell else cell for cell in row]
                for row in rows
            ]
        if self.chance(0.3):
            gap = self.pick.randrange(width + 1)
            rows = [[*row[:gap], "", *row[gap:]] for row in rows]
        titles = [
            ["Recausticizing, line 2"],
            ["Exported", "25/03/2024 10:00"],
            ["Interval", "60"],
            ["Area", "Lime kiln"],
        ]
        titles = self.pick.sample(titles, self.pick.choice([0, 0, 1, 2, 4]))
        return titles + [[]] * (bool(titles) and self.chance(0.5)) + rows

    def save(self, rows, folder):
        path = folder / f"synthetic.{self.container}"
        if self.container == "csv":
            delimiter, line_end = self.pick.choice(",;\t"), self.pick.choice(["\n", "\r\n", "\r"])
            text = io.StringIO()
            text.write(f"sep={delimiter}{line_end}" if self.chance(0.15) else "")
            quoting = csv.QUOTE_ALL if self.chance(0.2) else csv.QUOTE_MINIMAL
            csv.writer(text, delimiter=delimiter, lineterminator=line_end, quoting=quoting).writerows(rows)
            path.write_bytes(text.getvalue().encode(self.encoding))
        elif self.container == "xlsx":
            book = openpyxl.Workbook()
            book.active.append(["Notes on this export"])
            sheet = book.create_sheet("Dados")
            for row in rows:
                sheet.append([None if cell == "" else cell for cell in row])
            book.save(path)
        else:
            book = xlwt.Workbook()
            sheet, dated = book.add_sheet("Data"), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm")
            for r, row in enumerate(rows):
                for c, cell in enumerate(row):
                    sheet.write(r, c, cell, *[dated] * isinstance(cell, dt.date | dt.time))
            book.save(path)
        return path


def synthetic_table(pick):
    start = dt.datetime(2024, pick.randint(1, 12), pick.randint(13, 28), pick.randint(0, 23))
    step = dt.timedelta(minutes=pick.choice([1, 10, 60, 480, 1440]))
    times = [start + i * step for i in range(pick.choice([3, 5, 12, 40]))]
    table = {}
    for tag in pick.choice(TAGS)[: pick.randint(1, 4)]:
        scale = pick.choice([1, 100, 5000, 2e6, -40])
        table[tag] = [round(scale * pick.uniform(0.5, 1.5), 2) for _ in times]
        for _ in range(pick.choice([0, 1, 2])):
            table[tag][pick.randrange(len(times))] = pick.choice([*STATUSES, "", ""])
    return times, table


def check_round_trip(seed, layout, folder):
    pick = random.Random(f"{layout} {seed}")
    times, table = synthetic_table(pick)
    if layout == "paired" and len(table) == 1:
        layout = "wide"
    writer = Writer(pick)
    data = read_data(writer.save(writer.dress(*getattr(writer, layout)(times, table)), folder))
    clean = {tag: [math.nan if isinstance(v, str) else v for v in values] for tag, values in table.items()}
    expected = pd.DataFrame(clean, index=times).dropna(how="all")
    found = data.frame.dropna(how="all")
    assert sorted(found) == sorted(expected)
    assert list(found.index) == list(expected.index)
    np.testing.assert_array_equal(found[list(expected)], expected)
    assert [data.units[tag] for tag in table] == [
        unit if writer.units else "" for unit in UNITS[: len(table)]
    ]
    statuses = sum(value in STATUSES for values in table.values() for value in values)
    assert data.set_aside["reason"].isin(["status text", "bad quality"]).sum() >= statuses


@pytest.mark.parametrize("layout", ["wide", "long", "paired"])
@pytest.mark.parametrize("seed", range(80))
def test_any_mixture_of_forms_reads_back(seed, layout, tmp_path):
    check_round_trip(seed, layout, tmp_path)
