import pytest

import kraftsim as ks
from kraftsim.cases.case import read_case
from kraftsim.cases.simulate import simulate_case


@pytest.fixture
def text(root):
    return (root / "models/slaker.toml").read_text()


def saved(tmp_path, content, name="case.toml"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return tmp_path / name


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252", "cp1250"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_files_as_windows_saves_them(text, tmp_path, encoding, ending):
    text = text.replace("88 degC", "90 °C").replace("Klabin mill's", "Fábrica")
    flowsheet = ks.load(saved(tmp_path, text.replace("\n", ending).encode(encoding)))
    assert flowsheet.parameters()["green_liquor.temperature"] == pytest.approx(363.15)
    assert "Fábrica" in flowsheet.title


@pytest.mark.parametrize(
    ("encoding", "title"),
    [("cp1251", "Каустизация зелёного щёлока"), ("cp932", "苛性化工程の表とソーダ回収")],
)
def test_other_code_pages_keep_their_title(text, tmp_path, encoding, title):
    assert title in ks.load(saved(tmp_path, text.replace("Klabin mill's", title).encode(encoding))).title


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('volume = "41.6 m^3"', 'volum = "41.6 m^3"', "Did you mean 'slaker.volume'"),
        ('volume = "41.6 m^3"', "volume = 41.6", "slaker.volume: 41.6 has no unit"),
        ('volume = "41.6 m^3"', "volume = 41.6 m^3", "in quotes"),
        ('volume = "41.6 m^3"', "volume = “41.6 m^3”", "straight quotes"),
        ('flow = "2.5242 kg/s"', 'flow = "2.5242 K"', "lime.flow.*wrong dimension"),
        ('"80 g/L as Na2O"', '"80 g/L"', "green_liquor.Na2CO3: An alkali needs its basis"),
        ('type = "Slaker"', 'type = "Slacker"', "Did you mean 'Slaker'"),
        ('"slaker.lime"]', '"slaker.lim"]', "Did you mean 'slaker.lime'"),
        ("format = 1", "format = 2", "upgrade kraftsim"),
        ("title =", "titel =", "Did you mean 'title'"),
        ('duration = "2 h"', "duration = 2", "duration: 2 has no unit"),
        ('interval = "1 min"', 'intervall = "1 min"', "Did you mean 'interval'"),
        ('step = "2.3 kg/s"', 'step = "-2 kg/s"', "lime.flow.*impossible"),
        ('"lime.flow" =', '"lime.flo" =', "Did you mean 'lime.flow'"),
    ],
)
def test_a_fault_is_named_with_its_line(text, tmp_path, old, new, words):
    line = text[: text.index(old)].count("\n") + 1
    with pytest.raises(ks.InputError, match=rf"case\.toml, line {line}: .*{words}"):
        simulate_case(read_case(saved(tmp_path, text.replace(old, new))))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "format is not stated"),
        ("format = 1", "no units"),
        ("format = 1\n" + "#" * 2_000_000, "above the limit"),
        ("format = 1\na = " + "[" * 50_000, "nested deeper"),
        ("format = 1\n" + "a." * 50_000 + "a = 1", "nested deeper"),
        ("format = 1\na = " + "9" * 10_000, "not valid TOML"),
        ('format = 1\nbase = "case.toml"', "includes itself"),
        ("format = 1\n" + "".join(f'[units.u{i}]\ntype = "LimeFeed"\n' for i in range(501)), "500 units"),
        ('format = 1\n[units.s]\ntype = "Slaker"', r"Open port: nothing feeds s\.inlet, s\.lime"),
        (b"PK\x03\x04\x00\x00\xff" + b"x" * 40, "not a text file"),
    ],
    ids=range(10),
)
def test_limits_and_wrong_files(tmp_path, content, words):
    with pytest.raises(ks.InputError, match=words):
        ks.load(saved(tmp_path, content))


def test_cases_that_multiply_by_inclusion_are_refused(tmp_path):
    saved(tmp_path, 'format = 1\n[units.u]\ntype = "LimeFeed"', "0.toml")
    for level in range(1, 8):
        units = "".join(f'[units.u{i}]\ncase = "{level - 1}.toml"\n' for i in range(9))
        path = saved(tmp_path, f"format = 1\n{units}", f"{level}.toml")
    with pytest.raises(ks.InputError, match="may include each other"):
        ks.load(path)


def test_steps_ramps_and_tables_of_the_sample(root):
    run = simulate_case(read_case(root / "tests/samples/case-format-1.toml"))
    assert list(run["train.lime.flow"])[1:] == pytest.approx([2.3, 2.3, 2.4, 2.5, 2.5, 2.5])
    assert list(run["train.green_liquor.flow"] * 3600)[1:4] == pytest.approx([130, 130, 135])
    assert run["tank.temperature"][0] == pytest.approx(368.15)
    assert run.details.origins["tank.volume"] == ("assumed", "A guess")
    assert run.details.origins["tank.k0"][0] == "given"


def test_inputs_come_from_a_plant_file(text, tmp_path):
    saved(
        tmp_path,
        "Data;FI-101 (t/h)\n25/03/2024 08:00;9,0\n25/03/2024 08:10;7,2\n25/03/2024 08:20;7,2\n",
        "pi.csv",
    )
    study = '[simulate]\ninterval = "10 min"\n[simulate.data]\nfile = "pi.csv"\ntags = { "lime.flow" = "fi-101" }\n'
    run = simulate_case(read_case(saved(tmp_path, text[: text.index("[simulate]")] + study)))
    assert list(run["lime.flow"]) == pytest.approx([2.5, 2.0, 2.0])
