"""kraftsim check"""

from kraftsim.cli.common import CaseFile, Freed, Settings, open_case
from kraftsim.reports.terminal import console, plain


def command(path: CaseFile, settings: Settings = None, free: Freed = None) -> None:
    """Check a case without solving it: names, values, connections, dimensions and degrees of freedom."""
    from kraftsim.cases.check import check_case

    for line in check_case(open_case(path, settings, free)):
        console().print(plain(line), soft_wrap=True)
