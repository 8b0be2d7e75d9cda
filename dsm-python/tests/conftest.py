import os
import subprocess
import sys
from pathlib import Path

import pytest

import dsm_filter

ROOT = Path(__file__).parents[2]
WITH_CARGO = dict(os.environ)
# A build takes many seconds, so a test finds no cargo unless it asks for one.
os.environ["CARGO"] = str(ROOT / "no cargo")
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


LOAD = """import dsm_filter, sys
f = dsm_filter.loads(sys.argv[1])
f.start([0, 0])
print(f.step([0, 0], [0.001]).status, f.is_compiled())"""


def load_elsewhere(environment, cache, count=1):
    """What each of `count` processes prints on stdout and stderr, when all load `MASS` at once."""
    settings = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "env": {**environment, "DSM_CACHE": str(cache)}}
    children = [subprocess.Popen([sys.executable, "-c", LOAD, MASS], text=True, **settings) for _ in range(count)]
    return [child.communicate() for child in children]


@pytest.fixture(scope="session", autouse=True)
def empty_cache(tmp_path_factory):
    os.environ["DSM_CACHE"] = str(tmp_path_factory.mktemp("empty"))


@pytest.fixture(scope="session")
def first_build(tmp_path_factory):
    """A cache that three processes have filled together, and what they printed."""
    cache = tmp_path_factory.mktemp("built") / "my cache"
    return cache, load_elsewhere(WITH_CARGO, cache, 3)


@pytest.fixture(scope="session")
def compiled(first_build):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DSM_CACHE", str(first_build[0]))
        return dsm_filter.loads(MASS, compile=True)


@pytest.fixture(scope="session")
def interpreted():
    return dsm_filter.loads(MASS, compile=False)


@pytest.fixture(params=["interpreted", "compiled"])
def mass(request):
    return request.getfixturevalue(request.param).copy()


@pytest.fixture(scope="session")
def programs():
    """Where the Rust tests' own build leaves `dsm` and the examples."""
    build = ["cargo", "build", "--quiet", "--workspace", "--profile", "test", "--bin", "dsm", "--example", "replay"]
    subprocess.run(build, cwd=ROOT, env=WITH_CARGO, check=True)
    return ROOT / "target/debug"
