"""Real plant files, against a plain reading of them and against published figures."""

import numpy as np
import pandas as pd
import pytest

from kraftsim.plantdata.reader import read_data


@pytest.mark.parametrize(
    "name",
    ["flotation-cell", "kamyr-digester", "paper-basis-weight", "pilot-kiln-barr", "pilot-kiln-tscheng"],
)
def test_every_number_is_read(reference, name):
    path = reference / "plant" / f"{name}.csv"
    plain = pd.read_csv(path).select_dtypes("number")
    data = read_data(path)
    np.testing.assert_allclose(data.frame, plain, rtol=1e-14)
    assert [data[heading].name for heading in plain] == list(data.frame)
    assert data.set_aside.empty


def test_the_flotation_clock(reference):
    index = read_data(reference / "plant" / "flotation-cell.csv").frame.index
    steps = np.diff(index) / np.timedelta64(1, "s")
    assert (index[0], steps.min(), steps.max()) == (pd.Timestamp("2004-12-15 19:57:01"), 6, 1659)


def test_the_kamyr_clock_has_no_month(reference):
    path = reference / "plant" / "kamyr-digester.csv"
    data = read_data(path)
    assert "no month" in data.warnings[0]
    assert (
        list(data.frame.index)
        == list(read_data(path, interval="1 h").frame.index)
        == [3600 * n for n in range(301)]
    )
    dated = read_data(path, start="1993-12-31")
    assert list(dated.frame.index) == list(pd.date_range("1993-12-31", periods=301, freq="h"))
    assert not any("no month" in warning for warning in dated.warnings)


def test_the_kamyr_data_explain_the_published_share_of_kappa(reference):
    frame = read_data(reference / "plant" / "kamyr-digester.csv").frame.drop(
        columns=["AAWhiteSt-4", "SulphidityL-4"]
    )
    frame = frame.fillna(frame.median())
    scaled = (frame - frame.mean()) / frame.std()
    kappa = residual = scaled.pop("Y-Kappa").to_numpy()
    tags, explained = scaled.to_numpy(), []
    for _ in range(2):  # Partial least squares.
        score = tags @ (tags.T @ residual)
        score /= np.linalg.norm(score)
        tags, residual = tags - np.outer(score, score @ tags), residual - score * (score @ residual)
        explained.append(1 - residual @ residual / (kappa @ kappa))
    assert explained == pytest.approx([0.350, 0.503], abs=1e-3)
