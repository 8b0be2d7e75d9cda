import os
import subprocess
from pathlib import Path

import pytest

import dsm_filter

ROOT = Path(__file__).parents[2]
os.environ["DSM_CACHE"] = str(ROOT / "target/python/cache")
os.environ["MPLBACKEND"] = "Agg"

MASS = """filter Mass;
param wall = 1, gates[2] = [2, 3];
state x, dx; input u in [-1, 1]; reference v;
dynamics { der(x) = dx; der(dx) = u; }
equilibrium { x = v; dx = 0; u = 0; }
prestabilizer { u = v - x - 2 * dx; }
constraints { wall: abs(x) <= wall; gate: x <= gates; }
settings { period = 0.05; }
scenario push { duration = 10; start = [0, 0]; target = [3]; nominal = [1]; }
"""


@pytest.fixture(scope="session")
def compiled():
    return dsm_filter.loads(MASS)


@pytest.fixture
def mass(compiled):
    return compiled.copy()


@pytest.fixture(scope="session")
def programs():
    """Where the Rust tests' own build leaves `dsm` and the examples."""
    subprocess.run(["cargo", "test", "--quiet", "--workspace", "--no-run"], cwd=ROOT, check=True)
    return ROOT / "target/debug"
