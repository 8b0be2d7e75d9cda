import shutil
import subprocess
import sys

import pytest
from conftest import MASS

import dsm_filter

LOAD = (
    "import dsm_filter, sys; f = dsm_filter.load(sys.argv[1]); f.start([0, 0]); print(f.step([0, 0], [0.001]).status)"
)


def test_errors_have_the_commands_text(tmp_path, programs):
    path = tmp_path / "wrong model.dsm"
    path.write_text(MASS.replace("der(dx) = u", "der(dx) = uu"))
    with pytest.raises(dsm_filter.ModelError) as caught:
        dsm_filter.load(path)
    printed = subprocess.run([programs / "dsm", "check", path], capture_output=True, text=True, check=False)
    assert "`uu`" in str(caught.value) and str(caught.value) == printed.stderr.rstrip()
    with pytest.raises(dsm_filter.ModelError, match="cannot read"):
        dsm_filter.load(tmp_path / "missing.dsm")
    with pytest.raises(ValueError, match="f32"):
        dsm_filter.loads(MASS, precision="half")


def test_warnings_are_pythons(compiled):
    with pytest.warns(dsm_filter.ModelWarning, match="unused"):
        dsm_filter.loads(MASS + "const unused = 1;")


def test_the_cache_is_shared_healed_and_needs_cargo_only_once(tmp_path, monkeypatch):
    cache, model = tmp_path / "my cache", tmp_path / "mass.dsm"
    model.write_text(MASS)
    monkeypatch.setenv("DSM_CACHE", str(cache))

    def load(count=1):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        children = [subprocess.Popen([sys.executable, "-c", LOAD, model], **pipes) for _ in range(count)]
        return [child.communicate() for child in children]

    with monkeypatch.context() as without:
        without.setenv("CARGO", str(tmp_path / "no cargo"))
        assert "BuildError" in load()[0][1] and "https://rustup.rs" in load()[0][1]
    answers = load(3)
    assert [out for out, _ in answers] == ["Nominal\n"] * 3 and "compiling Mass" in answers[0][1]
    with monkeypatch.context() as without:
        without.setenv("CARGO", str(tmp_path / "no cargo"))
        assert load() == [("Nominal\n", "")]

    for path in cache.rglob("*"):
        if path.is_file():
            path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert load()[0][0] == "Nominal\n"
    shutil.rmtree(cache)
