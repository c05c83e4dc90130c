import json

import pandas as pd
import pytest

from kraftsim.cli.app import main
from kraftsim.plantdata.reader import read_data

EXPORT = """Data;FI 101 (m³/h);=SUM(A1) [red]\x1b[2J;Dead
03/04/2024 08:00;1.234,5;<0,1;Shutdown
04/04/2024 09:00;=cmd();2;Shutdown
"""


@pytest.fixture
def run(tmp_path, capsys):
    def run_command(*flags, text=EXPORT, name="export.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        with pytest.raises(SystemExit) as stopped:
            main(["data", str(tmp_path / name), *flags])
        return stopped.value.code, *capsys.readouterr()

    return run_command


def test_an_ambiguous_file_exits_with_two_and_names_the_flag(run):
    code, _, error = run()
    assert code == 2
    assert "row 2, column A" in error
    assert "--date-order" in error


def test_the_account_of_a_file(run):
    code, shown, _ = run("--date-order", "dmy")
    assert code == 0
    for expected in (
        "semicolon",
        "day first",
        "m³/h",
        "1234.5",
        "2024-04-03 08:00",
        "<0,1",
        "censored",
        "[red]",
    ):
        assert expected in shown
    assert "\x1b" not in shown


def test_json(run):
    content = json.loads(run("--date-order", "mdy", "--sentinels", "2,-1", "--json")[1])
    assert content["period"]["start"] == "2024-03-04T08:00:00"
    assert content["tags"]["FI 101"] == {
        "unit": "m³/h",
        "count": 1,
        "min": 1234.5,
        "max": 1234.5,
        "set_aside": 1,
    }
    assert content["tags"]["Dead"]["min"] is None
    assert "sentinel" in [cell["reason"] for cell in content["set_aside"]]
    assert content["censored"][0]["limit"] == 0.1


def test_a_long_list_of_cells_is_cut_unless_all_are_asked_for(run):
    text = "time,A\n" + "".join(f"{row},{row if row % 3 == 0 else 'Bad Input'}\n" for row in range(180))
    shown = run(text=text)[1]
    assert "\n3-4 " in shown and "40 more" in shown
    assert run("--all", text=text)[1].count("Bad Input") == 60


def test_the_clean_table_reads_back_and_holds_no_formula(run, tmp_path):
    assert run("--date-order", "dmy", "--out", str(tmp_path / "out"))[0] == 0
    clean = read_data(tmp_path / "out" / "clean-data.csv")
    original = read_data(tmp_path / "export.csv", date_order="dmy")
    pd.testing.assert_series_equal(clean["FI 101 (m³/h)"], original["FI 101"])
    assert clean.frame.columns[1].startswith("'=SUM")
    assert "'=cmd()" in list(pd.read_csv(tmp_path / "out" / "set-aside.csv")["text"])


def test_the_file_is_not_overwritten_by_its_own_report(run, tmp_path):
    assert run("--date-order", "dmy", "--out", str(tmp_path), name="clean-data.csv")[0] == 2
    assert (tmp_path / "clean-data.csv").read_text(encoding="utf-8") == EXPORT
