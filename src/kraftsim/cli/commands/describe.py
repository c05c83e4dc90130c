"""kraftsim describe"""

from typing import Annotated

import typer

from kraftsim.cli.common import Units, UnitSystem
from kraftsim.reports.terminal import console, print_document


def command(
    unit: Annotated[str | None, typer.Argument(help="A unit type, such as Slaker.")] = None,
    units: Units = UnitSystem.si,
) -> None:
    """List the unit types, or one type's ports, options, parameters and variables."""
    from kraftsim.cases.unit_types import loosely_named, unit_types
    from kraftsim.reports.views.unit import catalogue, document

    print_document(
        catalogue(unit_types()) if unit is None else document(loosely_named(unit)()), units, console()
    )
