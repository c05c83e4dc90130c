"""Imports everything that any side uses, so that no timing includes an import."""

import pkgutil
from contextlib import suppress
from importlib import import_module

import kraftsim

LIBRARIES = (
    "gekko",
    "pandas",
    "pint",
    "pyomo.contrib.parmest.parmest",
    "pyomo.dae",
    "pyomo.environ",
    "scipy.integrate",
    "scipy.interpolate",
    "scipy.optimize",
    "scipy.sparse.linalg",
    "scipy.stats",
)

for library in LIBRARIES:
    with suppress(ImportError):  # The row that needs it says so.
        import_module(library)
for module in pkgutil.walk_packages(kraftsim.__path__, "kraftsim."):
    if not module.name.endswith("__main__"):
        import_module(module.name)
