import signal
import subprocess
import sys

import pytest

# 1e12 evaluations in one call: hours, during which CasADi never looks for a signal.
ENDLESS_CALL = """
import atexit, signal, threading, casadi
from kraftsim.cli.watchdog import prompt_exit_on_ctrl_c

signal.signal(signal.SIGINT, signal.default_int_handler)
atexit.register(print, "tidied")
x = casadi.SX.sym("x")
endless = casadi.Function("step", [x], [casadi.sin(x)])
for _ in range(6):
    endless = endless.fold(100)
with prompt_exit_on_ctrl_c(130):
    threading.Timer(0.2, print, ["begun"], {"flush": True}).start()
    endless(1.0)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_ends_a_call_that_does_not_look_for_signals():
    with subprocess.Popen([sys.executable, "-c", ENDLESS_CALL], stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "begun\n"
            process.send_signal(signal.SIGINT)
            assert (process.communicate(timeout=60)[0], process.returncode) == ("tidied\n", 130)
        finally:
            process.kill()
