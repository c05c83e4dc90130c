"""kraftsim reconcile"""

from kraftsim.cli.common import AsJson, CaseFile, Out, Settings, Units, UnitSystem, emit, open_case


def command(
    path: CaseFile,
    settings: Settings = None,
    as_json: AsJson = False,
    out: Out = None,
    units: Units = UnitSystem.mill,
) -> None:
    """Adjust the readings in the case's [reconcile] section to a steady state, and name a faulty sensor."""
    from kraftsim.cases.fit import reconcile_case
    from kraftsim.reports.views.reconciliation import document

    case = open_case(path, settings)
    found = reconcile_case(case)
    found.result.details.record |= case.record()
    content = {
        "values": found.result.values,
        "sensors": found.sensors.to_dict("index"),
        "chi_square": found.chi_square,
        "redundancy": found.redundancy,
        "p_value": found.p_value,
        "suspects": found.suspects,
        "warnings": found.warnings,
    }
    emit(lambda: document(found), content if as_json else None, out, units)
