import os
import subprocess
import sys

import pytest
from conftest import MASS, ROOT

USE = (
    "import dsm_filter, sys; f = dsm_filter.loads(sys.argv[1]); f.start([0, 0]); print(f.step([0, 0], [0.001]).status)"
)


def use_it(place, requirement):
    subprocess.run([sys.executable, "-m", "venv", place / "venv"], check=True)
    subprocess.run([place / "venv/bin/pip", "install", "--quiet", requirement], check=True)
    done = subprocess.run(
        [place / "venv/bin/python", "-c", USE, MASS], cwd=place, capture_output=True, text=True, check=False
    )
    assert done.stdout == "Nominal\n", done.stderr


def test_from_the_wheel(tmp_path):
    use_it(tmp_path, next((ROOT / "target/python/wheel").glob("*.whl")))


@pytest.mark.skipif("DSM_FROM_GIT" not in os.environ, reason="a whole release build; set DSM_FROM_GIT before a release")
def test_from_git(tmp_path):
    use_it(tmp_path, f"git+{ROOT.as_uri()}#subdirectory=dsm-python")
