from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def root():
    """The checkout, which holds the shipped cases."""
    return ROOT


@pytest.fixture(scope="session")
def reference():
    """The folder of outside problems and plant files, which is not part of the project."""
    folder = ROOT.parent / "shared" / "reference"
    if not folder.is_dir():
        pytest.skip("the outside reference files are not beside this checkout")
    return folder
