"""kraftsim validate"""

import dataclasses
from typing import Annotated

import typer

from kraftsim.cli.common import AsJson, print_json
from kraftsim.core.errors import SolveError, listing
from kraftsim.reports.terminal import console, print_table


def command(
    topics: Annotated[list[str] | None, typer.Argument(help="Only these, such as slaker.")] = None,
    as_json: AsJson = False,
) -> None:
    """Compute the published figures, and print each beside its source's with its standing."""
    from kraftsim.validation import figure_table, validate

    found = list(validate(topics or ()))
    if as_json:
        print_json({topic: [dataclasses.asdict(f) for f in figures] for topic, _, figures in found})
    else:
        for _, title, figures in found:
            print_table(figure_table(title, figures), "si", console())
    if broken := [f"{topic}: {f.name}" for topic, _, figures in found for f in figures if not f.holds]:
        raise SolveError(f"These figures no longer have their stated standing: {listing(broken)}.")
