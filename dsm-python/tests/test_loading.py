import os
import pickle
import shutil
import subprocess
import sys

import pytest
from conftest import MASS, WITH_CARGO, load_elsewhere

import dsm_filter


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
    with pytest.raises(ValueError, match="True, False or None"):
        dsm_filter.loads(MASS, compile="no")


def test_warnings_are_pythons():
    with pytest.warns(dsm_filter.ModelWarning, match="unused"):
        dsm_filter.loads(MASS + "const unused = 1;")


def test_without_cargo_a_model_is_interpreted_and_nothing_is_written(tmp_path, monkeypatch):
    assert load_elsewhere(os.environ, tmp_path / "cache") == [("Nominal False\n", "")]
    monkeypatch.setenv("DSM_CACHE", str(tmp_path / "cache"))
    with pytest.raises(dsm_filter.BuildError, match="https://rustup.rs, or leave out `compile=True`"):
        dsm_filter.loads(MASS, compile=True)
    monkeypatch.delenv("CARGO")
    assert not dsm_filter.loads(MASS, compile=False).is_compiled() and not (tmp_path / "cache").exists()


def test_a_failed_build_is_an_error_only_if_it_was_demanded(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("DSM_CACHE", str(tmp_path / "file"))
    monkeypatch.delenv("CARGO")
    with pytest.raises(dsm_filter.BuildError, match="cannot write in the folder"):
        dsm_filter.loads(MASS, compile=True)
    with pytest.warns(UserWarning, match="Mass is interpreted.*cannot write in the folder"):
        assert not dsm_filter.loads(MASS).is_compiled()


def test_the_cache_is_shared_healed_and_needs_cargo_only_once(first_build, tmp_path):
    cache, answers = first_build
    assert [out for out, _ in answers] == ["Nominal True\n"] * 3 and "compiling Mass" in answers[0][1]
    assert load_elsewhere(os.environ, cache) == [("Nominal True\n", "")]

    damaged = shutil.copytree(cache, tmp_path / "damaged")
    # A file of another version, which clashes with a folder's `mod.rs`.
    stale = next((damaged / "dsm-crate/kernel/src").glob("*/mod.rs")).parent.with_suffix(".rs")
    stale.touch()
    for path in damaged.rglob("*"):
        if path.is_file():
            path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert load_elsewhere(WITH_CARGO, damaged)[0][0] == "Nominal True\n" and not stale.exists()


def test_fingerprints_tell_back_ends_precisions_and_models_apart(compiled, interpreted):
    others = [dsm_filter.loads(MASS, "f64"), dsm_filter.loads(MASS.replace("2 * dx", "3 * dx"))]
    assert len({f._program.fingerprint for f in (compiled, interpreted, *others)}) == 4
    assert dsm_filter.loads(MASS)._program.fingerprint == interpreted._program.fingerprint


OPEN = """import pickle, sys
f = pickle.load(sys.stdin.buffer)
print(f.is_compiled(), f.params()["wall"], f.step([0.2, 0.1], [1], [3]).w[0])"""


def test_a_pickle_opens_with_and_without_cargo(mass, first_build):
    mass.set_params(wall=0.75)
    mass.start([0.2, 0.1])
    mass.step([0.2, 0.1], [1], [3])
    stored, rate = pickle.dumps(mass), mass.step([0.2, 0.1], [1], [3]).w[0]

    def opened(environment):
        done = subprocess.run(
            [sys.executable, "-c", OPEN], input=stored, env=environment, capture_output=True, check=True
        )
        return done.stdout.decode(), done.stderr.decode()

    exactly = (f"{mass.is_compiled()} 0.75 {rate!s}\n", "")
    assert opened(WITH_CARGO | {"DSM_CACHE": str(first_build[0])}) == exactly
    out, err = opened(os.environ)
    if mass.is_compiled():
        assert out.startswith("False 0.75 ") and "needs `start` again" in err
    else:
        assert (out, err) == exactly
