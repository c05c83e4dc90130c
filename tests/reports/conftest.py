import shutil

import pytest

import kraftsim as ks
from kraftsim.reports.document import (
    Amount,
    Axis,
    Chart,
    Diagram,
    Document,
    Heading,
    Listing,
    Sheet,
    Table,
    Trace,
)

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="session")
def train(root):
    return ks.load(root / "flowsheets/causticizing.toml")


@pytest.fixture(scope="session")
def steady(train):
    return ks.solve(train)


@pytest.fixture(scope="session")
def run(train):
    return ks.simulate(
        train, times=range(0, 7201, 300), inputs={"lime.flow": ks.Step("2.3 kg/s", at="30 min")}
    )


@pytest.fixture(scope="session")
def loop(root):
    return ks.solve(ks.load(root / "flowsheets/recausticizing.toml"))


@pytest.fixture(scope="session")
def awkward_names():
    return [
        "</script><script>document.title='ran'</script>",
        "<a href='#x'>link</a> <b>b</b> &amp; $x$ %{y}",
        "=SUM(1,2)",
        "[bold]tag[/bold]",
        "{{ 7 * 7 }}",
    ]


@pytest.fixture(scope="session")
def awkward(awkward_names):
    """A document with names that look like markup in every place that takes text."""
    names = awkward_names
    properties = {"mass flow": (1.0, "kg/s"), "temperature": (300.0, "K")}
    layout = {
        "units": dict(zip(names, reversed(names), strict=True)),
        "streams": [
            {
                "source": f"{names[0]}.out",
                "target": f"{names[1]}.in",
                "kind": names[0],
                "properties": properties,
            }
        ],
        "signals": [],
    }
    table = Table(names[2], names[2:4], [[name, Amount(1.0, name)] for name in names], names[0])
    chart = Chart(
        names[0], Axis(names[1]), Axis(names[0], names[1]), [Trace(n, names, range(5), "bars") for n in names]
    )
    return Document(
        title=names[0],
        summary=names,
        answer=[table],
        warnings=names,
        details=[Heading(names[0]), chart, table, Diagram(names[1], layout), Listing(names[1], names[0])],
        sheets=[Sheet("../up", [(Axis(name), names) for name in names])],
    )


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("Chromium is not on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        started = playwright.chromium.launch(executable_path=program, args=QUIET)
        yield started
        started.close()


@pytest.fixture
def opened(browser):
    """Opens a page and waits for its plots. It must log no error and ask for nothing but itself."""
    context, faults = browser.new_context(offline=True), []

    def open_page(path):
        page = context.new_page()
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("request", lambda request: request.url != path.as_uri() and faults.append(request.url))
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-drawn]", timeout=120_000)
        return page

    yield open_page
    context.close()
    assert faults == []
