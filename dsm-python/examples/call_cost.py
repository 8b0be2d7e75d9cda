"""What Python adds to a step. The filter here has little work, so that the difference is plain."""

import timeit
from typing import Any

import numpy as np

import dsm_filter

IDLE = """filter Idle;
state x[4]; input u in [-1, 1]; reference v;
dynamics { der(x) = u - x; }
equilibrium { x = v; u = v; }
prestabilizer { u = v; }
settings { horizon = 0; period = 0.01; }
"""
CALLS = 20_000


def microseconds(f: dsm_filter.Filter, x: Any, u: Any, target: Any) -> float:
    f.reset(x, target)
    return 1e6 * min(timeit.repeat(lambda: f.step(x, u, target).u, number=CALLS, repeat=15)) / CALLS


def main() -> None:
    f, lists = dsm_filter.loads(IDLE, compile=True), ([0.0] * 4, [0.0], [0.0])
    print("from Rust:", *(line for line in f.simulate().summary.splitlines() if line.startswith("time a call")))
    print(f"lists: {microseconds(f, *lists):.2f} µs a call")
    for kind in (np.float32, np.float64):
        print(f"{kind.__name__} arrays: {microseconds(f, *(np.array(each, kind) for each in lists)):.2f} µs a call")


if __name__ == "__main__":
    main()
