"""The samples hold a fit of the slaker to a synthetic step and three synthetic steady points."""

import gzip
import json

import pandas as pd
import pytest
from estimation.fitting_models import algebraic
from pytest import approx

import kraftsim as ks

VALUES = {"slaker.k0": 8.19120494777381, "lime.availability": 0.8487805472953684}


@pytest.fixture
def samples(root):
    return root / "tests/samples"


def content(text):
    return {key: value for key, value in json.loads(text).items() if key != "versions"}


def test_a_fit_of_format_1_opens_whole(samples, root, tmp_path):
    fit = ks.load_fit(samples / "fit-format-1.json.gz")
    assert fit.values == VALUES
    assert fit["bias(slaker.temperature)"] == approx(0.49539, rel=1e-4)
    tables = (fit.readings, fit.curves, fit.outputs, fit.set_aside, fit.profiles, fit.resamples)
    assert list(map(len, tables)) == [26, 402, 2, 1, 40, 20]
    fit.save(tmp_path / "again.json")
    stored = content(gzip.decompress((samples / "fit-format-1.json.gz").read_bytes()))
    assert content((tmp_path / "again.json").read_text()) == stored

    slaker = ks.load(root / "models/slaker.toml")
    (row,) = fit.predict(slaker, {"lime.flow": [2.3]}, "slaker.EA").itertuples()
    assert row.lower < row.model == approx(ks.solve(slaker, VALUES | {"lime.flow": 2.3})["slaker.EA"])
    assert fit.sample(2000).mean().to_dict() == approx(VALUES, rel=0.01)
    assert "Profile of purity" in fit.report(tmp_path).read_text(encoding="utf-8")


def test_a_parameter_set_of_format_1_opens_whole(samples, root):
    loaded = ks.load_parameters(samples / "parameter-set-format-1.json")
    assert loaded == ks.load_fit(samples / "fit-format-1.json.gz").parameter_set()
    result = ks.solve(ks.load(root / "models/slaker.toml"), set=loaded)
    assert {name: result[name] for name in loaded} == VALUES
    provenance, source = result.details.origins["slaker.k0"]
    assert provenance == "calibrated"
    assert source.endswith("slaker.k0 = 8.1912 ± 0.68 m^3/(kg*s), fitted to step-synthetic.csv")


def test_an_infinite_standard_error_is_kept(tmp_path):
    model = algebraic({"a": 1.0, "b": 1.0, "x": 0.0}, y=lambda m: m.a * m.b * m.x)
    fit = ks.fit(model, {"x": [1, 2, 3], "y": [2.0, 4.1, 5.9]}, ["a", "b"])
    fit.save(tmp_path / "fit.json")
    loaded = ks.load_fit(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(loaded.parameters, fit.parameters)
    assert repr(loaded) == repr(fit)
    assert "cannot tell a and b apart" in loaded.report(tmp_path).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "load", "part"),
    [
        ("fit-format-1.json.gz", ks.load_fit, "readings"),
        ("parameter-set-format-1.json", ks.load_parameters, "parameters"),
    ],
)
def test_a_damaged_file_or_a_later_format_is_refused(samples, tmp_path, name, load, part):
    text = (samples / name).read_bytes()
    stored = json.loads(gzip.decompress(text) if name.endswith(".gz") else text)
    for change, message in (({part: 3}, "damaged"), ({"format": 2}, "format")):
        (tmp_path / "changed.json").write_text(json.dumps(stored | change))
        with pytest.raises(ks.InputError, match=message):
            load(tmp_path / "changed.json")
