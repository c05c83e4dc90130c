import re
import shlex
from pathlib import Path

import pytest

from kraftsim.core.workspace import copy_workspace
from kraftsim.reports import manual

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def runnable(language, code):
    return language == "python" or (language == "toml" and re.search(r"^format = 1", code, re.MULTILINE))


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p)], ids=lambda page: page.stem)
def test_the_examples_run(page, tmp_path, monkeypatch, run_command):
    """Python runs, each whole case is checked, and each `kraftsim` line of an sh block must succeed."""
    copy_workspace(tmp_path)
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "manual"}
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif runnable(language, code):
            named = re.match(r"# (\S+\.toml)\n", code)
            (case := Path(named[1] if named else "example.toml")).write_text(code, encoding="utf-8")
            status, _, error = run_command("check", case)
            assert status == 0, error
        elif language == "sh":
            for line in re.findall(r"^kraftsim (.*)", code.replace("\\\n", " "), re.MULTILINE):
                status, _, error = run_command(*shlex.split(line, comments=True))
                assert status == 0, f"kraftsim {line}: {error}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")
    ):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings], anchor


def test_the_generated_tables_are_current():
    assert manual.stale_pages(ROOT / "docs") == {}, "run: python -m kraftsim.reports.manual docs"
