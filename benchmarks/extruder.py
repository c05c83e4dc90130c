"""CPU time of the extruder's shipped cases, first and warm. Run: python benchmarks/extruder.py"""

import time
from functools import partial

import kraftsim as ks
from kraftsim.cases.case import read_case
from kraftsim.cases.simulate import simulate_case
from kraftsim.core.workspace import shipped


def cpu_seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


if __name__ == "__main__":
    jobs = {"steady state": partial(ks.solve, ks.load(shipped("models/extruder.toml")))}
    for title, name in (("Table 1", ""), ("start-up", "-startup"), ("tracer pulses", "-tracers")):
        jobs[title] = partial(simulate_case, read_case(shipped(f"models/extruder{name}.toml")))
    for title, job in jobs.items():
        first, warm = cpu_seconds(job), sorted(cpu_seconds(job) for _ in range(5))[2]
        print(f"{title:15} first {first:6.3f} s   warm {warm:6.3f} s")
