"""The pages of a fit and of a reconciliation, in a real browser."""

import pandas as pd
from pytest import approx

import kraftsim as ks
from kraftsim.cases.case import read_case
from kraftsim.cases.fit import reconcile_case


def test_a_fit_draws_its_data_bands_residuals_parity_and_profiles(root, opened, tmp_path):
    fit = ks.load_fit(root / "tests/samples/fit-format-1.json.gz")
    page = opened(fit.report(tmp_path, units="us"))
    plots = page.locator(".plot")
    assert plots.count() == 11  # three comparisons with their residuals, two parities and three profiles
    assert all(plot.locator(".trace path").count() for plot in plots.all())
    assert plots.first.evaluate("plot => plot._fullData.filter(trace => trace.fill == 'tonexty').length") == 2
    assert set(plots.first.locator(".legendtext").all_text_contents()) == {
        "measured",
        "held out",
        "outliers",
        "model",
        "a new reading",
    }
    assert any(title.startswith("lime.flow") for title in page.locator(".xtitle").all_text_contents())
    text = page.locator("main").text_content()
    assert all(part in text for part in ("Correlations", "Held-out data", "Bad Input", "slaker.volume"))

    sheet = pd.read_excel(tmp_path / "report.xlsx", "Readings", engine="calamine")
    kelvin = pd.read_csv(tmp_path / "readings.csv")["slaker.temperature measured [K]"].dropna()
    assert kelvin.tolist() == fit.readings.query("variable == 'slaker.temperature'")["measured"].tolist()
    assert sheet["slaker.temperature measured [°F]"].dropna().tolist() == approx(
        (1.8 * kelvin - 459.67).tolist()
    )


def test_a_reconciliation_names_the_sensor_and_draws_each_test(root, opened, tmp_path):
    found = reconcile_case(read_case(root / "estimation/causticizing-reconcile-synthetic.toml"))
    page = opened(found.report(tmp_path))
    assert "lime.flow is the sensor most likely at fault" in page.locator("main").text_content()
    assert page.locator(".plot .bars .point").count() == len(found.sensors)
