"""What was written against each release, or stored by it. `tests/released` has it, and it never changes."""

import pickle
import runpy
import warnings

import numpy as np
from conftest import ROOT

import dsm_filter

RELEASE = ROOT / "tests/released/c2fa25d"


def test_the_program_of_c2fa25d_runs():
    runpy.run_path(str(RELEASE / "program.py"))["main"]()


def test_a_pickle_of_c2fa25d_keeps_its_model_params_and_tightening():
    with warnings.catch_warnings():
        # Any build but the one that stored it says that it needs `start`.
        warnings.filterwarnings("ignore", ".*needs `start` again")
        tightened, plain = pickle.loads((RELEASE / "carts.pickle").read_bytes())
    fresh = dsm_filter.load(RELEASE / "cart.dsm", precision="f64")
    fresh.set_params(gates=[2.5, 1.5], rail=3.5)

    for stored in (tightened, plain):
        assert stored.report() == fresh.report()
        assert list(stored.params()["gates"]) == [2.5, 1.5] and stored.params()["rail"] == 3.5
        stored.start([0, 0])
        assert stored.step([0, 0], [0.1]).u.dtype == np.float64
        assert stored.margin([1.4, 0.5], [1]) == fresh.margin([1.4, 0.5], [1]) < 0
    assert list(tightened.tightening()) == [0.3, 0.3, 0.2, 0.2, 0.1, 0.1, 0.25, 0.25]
    assert np.array_equal(plain.tightening(), fresh.tightening())
