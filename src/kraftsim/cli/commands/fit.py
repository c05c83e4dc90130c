"""kraftsim fit"""

from typing import Annotated

import typer

from kraftsim.cli.common import AsJson, CaseFile, Out, Settings, Units, UnitSystem, emit, open_case


def command(
    path: CaseFile,
    settings: Settings = None,
    method: Annotated[str | None, typer.Option(help="least_squares or collocation.")] = None,
    starts: Annotated[int | None, typer.Option(help="Fit from this many starts.")] = None,
    profile: Annotated[bool, typer.Option("--profile", help="Add profile likelihood intervals.")] = False,
    bootstrap: Annotated[int | None, typer.Option(help="Add intervals from this many resamples.")] = None,
    workers: Annotated[int | None, typer.Option(help="Use this many processes.")] = None,
    scheduler: Annotated[str | None, typer.Option(help="Use the Dask scheduler at this address.")] = None,
    as_json: AsJson = False,
    out: Out = None,
    units: Units = UnitSystem.mill,
) -> None:
    """Estimate the parameters in the case's [fit] section from its data."""
    from kraftsim.cases.fit import fit_case
    from kraftsim.reports.views.fit import document

    given = {"method": method, "starts": starts, "profile": profile or None, "bootstrap": bootstrap}
    changes = {key: value for key, value in given.items() if value is not None}
    fit = fit_case(open_case(path, settings), scheduler or workers, **changes)
    content = {
        "values": fit.values | fit.parameters["value"].to_dict(),
        "parameters": fit.parameters.to_dict("index"),
        "conventions": {
            label: fit[name] * times for label, (name, times) in fit.record["conventions"].items()
        },
        "correlation": fit.correlation.to_dict("index"),
        "outputs": fit.outputs.to_dict("index"),
        "sse": fit.sse,
        "aic": fit.aic,
        "converged": fit.converged,
        "warnings": fit.warnings,
    }
    emit(lambda: document(fit), content if as_json else None, out, units)
    if not fit.converged:
        raise typer.Exit(3)
