import io
import subprocess
import sys

import pytest
from rich.console import Console

from kraftsim.reports.document import Amount, Document, Table
from kraftsim.reports.manual import shipped_types
from kraftsim.reports.presenter import document_of
from kraftsim.reports.terminal import print_document
from kraftsim.reports.views import unit as unit_view


def printed(document, units="mill", width=80, encoding="utf-8"):
    file = io.TextIOWrapper(io.BytesIO(), encoding)
    print_document(document, units, Console(file=file, width=width, force_terminal=True, color_system=None))
    file.seek(0)
    return file.read()


@pytest.mark.parametrize("units", ["si", "mill", "us"])
def test_results_and_descriptions_fit_80_columns(steady, run, loop, units):
    described = [unit_view.document(cls()) for cls in shipped_types().values()]
    for document in [*map(document_of, (steady, run, loop)), *described]:
        lines = printed(document, units).splitlines()
        assert [line for line in lines if len(line) > 80 or line != line.rstrip()] == []


def test_the_tanks_come_before_their_feeds_and_traces_read_as_zero(steady):
    text = printed(document_of(steady))
    assert text.index("causticizer3") < text.index("green_liquor.flow")
    assert 0 < steady["causticizer3.evaporation"] < 1e-6
    assert ["evaporation", "0", "0", "0", "0", "t/h"] in [line.split() for line in text.splitlines()]


def test_a_wide_table_is_split_and_loses_no_number():
    headers = ["Name", *(f"causticizer{i}" for i in range(12))]
    rows = [
        [name, *(Amount(base + i + 0.25, unit) for i in range(12))]
        for name, base, unit in (("a", 300, "K"), ("b", 700, "Pa"))
    ]
    text = printed(Document("", answer=[Table("", headers, rows)]), "si", 60)
    assert max(map(len, text.splitlines())) <= 60
    assert {*headers, *(f"{base + i}.25" for base in (300, 700) for i in range(12))} <= set(text.split())
    assert all(line.endswith("Pa") for line in text.splitlines() if line.startswith("b "))


def test_markup_and_escape_sequences_are_shown_not_obeyed(awkward, awkward_names):
    assert all(name in printed(awkward, width=200) for name in awkward_names)
    text = printed(Document("\x1b[2J", answer=[Table("", ["\x1b[1m"], [["a\rb\u202e"]])]))
    assert text.replace("\n", "").isprintable()


def test_a_terminal_without_unicode_still_gets_the_numbers(steady):
    assert f"{100 * steady['slaker.CE']:.5g}" in printed(document_of(steady), encoding="ascii")


def test_printing_a_solve_loads_nothing_that_only_the_page_needs(root):
    command = [sys.executable, "-X", "importtime", "-m", "kraftsim", "solve", "models/slaker.toml"]
    done = subprocess.run(command, cwd=root, capture_output=True, check=True)
    assert b"slaker.CE" in done.stdout
    loaded = set(done.stderr.decode().split())
    assert "kraftsim.reports.terminal" in loaded
    assert not loaded & {"plotly", "pandas", "jinja2", "xlsxwriter", "scipy.optimize"}
