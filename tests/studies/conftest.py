from pathlib import Path

import pytest

import kraftsim as ks

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="session")
def train():
    return ks.load(ROOT / "flowsheets/causticizing.toml")
