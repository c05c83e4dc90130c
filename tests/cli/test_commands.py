import json
import signal
import subprocess
import sys

import pytest

import kraftsim as ks
from kraftsim.core.workspace import shipped
from kraftsim.validation import topics, validate

TRAIN = shipped("flowsheets/causticizing.toml")


def test_solve_prints_one_json_object_in_si(run_command):
    code, out, _ = run_command(
        "solve", TRAIN, "--json", "--set", "causticizer3.CE=82 %", "--free", "lime.flow"
    )
    answer = json.loads(out)
    assert (code, sorted(answer)) == (0, ["values", "warnings"])
    assert answer["values"]["lime.flow"] == pytest.approx(2.435, abs=5e-4)


def test_set_overrides_the_case_for_the_whole_run(run_command):
    answer = json.loads(run_command("simulate", TRAIN, "--json", "--set", "lime.flow=9 t/h")[1])
    assert answer["series"]["lime.flow"] == pytest.approx([2.5] * len(answer["time"]))
    assert answer["series"]["slaker.CE"][-1] == answer["values"]["slaker.CE"]


def test_the_table_shows_units_and_the_alkali_basis(run_command):
    assert "lb/ft³ as Na2O" in run_command("solve", TRAIN, "--units", "us")[1]


def test_a_saved_result_starts_a_run_and_holds_its_case(run_command, tmp_path):
    run_command("solve", TRAIN, "--set", "lime.flow=2 kg/s", "--out", tmp_path)
    saved = ks.load_result(tmp_path / "result.json")
    assert saved.details.record["case_text"] == TRAIN.read_text()
    answer = json.loads(run_command("simulate", TRAIN, "--start", tmp_path / "result.json", "--json")[1])
    assert answer["series"]["slaker.CE"][0] == pytest.approx(saved["slaker.CE"])


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        (["solve", "nowhere.toml"], 2, "nowhere.toml does not exist"),
        (["solve", TRAIN, "--set", "lime.flow"], 2, "NAME=VALUE"),
        (["solve", TRAIN, "--set", "lime.flow=2.4"], 2, "has no unit"),
        (["solve", TRAIN, "--set", "[bold]\x1b[31m=1"], 2, "[bold]\\x1b[31m"),
        (["check", TRAIN, "--set", "slaker.CE=0.7"], 2, "Surplus specification"),
        (
            ["solve", TRAIN, "--json", "--set", "slaker.CE=0.99", "--free", "lime.flow"],
            3,
            "cannot be reached",
        ),
        (["solve", TRAIN.parent.parent / "causticizing.toml"], 2, f"Did you mean {TRAIN}?"),
        (["solve", TRAIN.parent.parent / "data/eucalyptus-cooks.csv"], 2, "use `kraftsim data`"),
        (["solve", TRAIN, "--set", "lime.flow=9", "t/h"], 2, '--set "lime.flow=9 t/h"'),
        (["solve", TRAIN, "--set", "lime.temperature=86"], 2, "'86 K' or '86 degC'"),
        (["solve", TRAIN, "--set", "k0=1"], 2, "Did you mean 'slaker.k0'"),
        (["solve", TRAIN, "--set", "slaker.CE=70", "--free", "lime.flow"], 3, "write '70 %'"),
        (["solve", TRAIN, "--set", "green_liquor.TTA=120 g/L as Na2O"], 2, "green_liquor.Na2CO3"),
        (["solve", TRAIN, "--out", TRAIN / "report"], 2, "is a file"),
        (["describe", "Slacker"], 2, "Did you mean 'Slaker'"),
    ],
)
def test_errors_go_to_stderr_with_their_exit_code(run_command, arguments, code, words):
    found, out, err = run_command(*arguments)
    assert (found, out) == (code, "")
    assert words in err


def test_describe_and_check(run_command):
    assert "Causticizer" in run_command("describe")[1]
    assert "unverified" in run_command("describe", "slaker")[1]
    assert "0 degrees of freedom" in run_command("check", TRAIN)[1]


def test_init_keeps_the_users_changes(run_command, tmp_path):
    run_command("init", tmp_path)
    (mine := tmp_path / "models/slaker.toml").write_text("mine")
    code, out, _ = run_command("init", tmp_path)
    assert (code, mine.read_text()) == (0, "mine")
    assert "Kept your own" in out


@pytest.mark.parametrize("topic", topics())
def test_every_figure_has_its_stated_standing(topic):
    ((_, _, figures),) = validate([topic])
    assert figures
    assert [figure for figure in figures if not figure.holds] == []
    assert all(figure.remark for figure in figures if figure.standing == "not reproducible")


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_ends_a_long_run_quietly_and_leaves_earlier_output(tmp_path):
    rows = [[f"{day} day", f"{2.2 + 0.3 * (day % 2)} kg/s"] for day in range(20_000)]
    case = TRAIN.read_text().partition("[simulate]")[0]
    case += f'[simulate]\nduration = "20000 day"\nrtol = 1e-10\ninputs."lime.flow".table = {rows}\n'
    (tmp_path / "long.toml").write_text(case)
    (tmp_path / "result.json").write_text("earlier")
    command = [sys.executable, "-m", "kraftsim", "simulate", "long.toml", "--out", "."]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        assert "[" in process.stderr.readline()  # The progress bar shows that the work has begun.
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert (process.returncode, (tmp_path / "result.json").read_text()) == (130, "earlier")
