import copy
import importlib.metadata
import pickle
import subprocess
import sys
import threading
import time
from fractions import Fraction

import numpy as np
import pytest
from conftest import MASS, ROOT

import dsm_filter
from dsm_filter import Status


def test_u_is_the_rust_filters_bit_for_bit(programs):
    f = dsm_filter.load(ROOT / "models/cart_pole.dsm")
    run = f.simulate("move")
    calls = np.hstack([run.x, run.nominal, run.target]).astype(np.float32)
    f.start(calls[0, :4])
    ours = np.array([f.step(call[:4], call[4], call[5:]).u[0] for call in calls])
    lines = "\n".join(" ".join(repr(float(number)) for number in call) for call in calls)
    theirs = subprocess.run(programs / "examples/replay", input=lines, text=True, capture_output=True, check=True)
    assert len(ours) == 8000 and np.abs(ours).max() > 15
    assert ours.view(np.uint32).tolist() == [int(bits) for bits in theirs.stdout.split()]


def test_a_step_tells_what_it_did(mass):
    assert mass.start([0.9, 0.2]).shape == (1,)
    out = mass.step([0.9, 0.2], [1.0], [2.0])
    assert out.status is Status.Modified and out.u.dtype == np.float32 and -1 <= out.u[0] < 1
    assert out.limit.name in mass.constraint_names() and out.limit.tau >= 0 and out.margin > 0
    assert pickle.loads(pickle.dumps(out.limit)).tau == out.limit.tau
    mass.reset([0, 0], [0])
    out = mass.step([0, 0], [0.001])
    assert (out.status, out.limit, out.w[0], out.u[0]) == ("Nominal", None, 0, np.float32(0.001))
    assert mass.step([np.nan, 0], [0]).status is Status.BadInput


def test_an_unsafe_start_raises_and_changes_nothing(mass):
    mass.reset([0.5, 0], [0.5])
    with pytest.raises(dsm_filter.Unsafe, match="outside the safe set: `wall.upper`") as caught:
        mass.reset([1.5, 0], [0.9])
    assert caught.value.margin == pytest.approx(-0.5) and caught.value.limit == "wall.upper"
    with pytest.raises(dsm_filter.Unsafe):
        mass.start([0.9, 5])
    assert mass.reference()[0] == 0.5 and mass.margin([1.5, 0], [0.9]) == pytest.approx(-0.5)


def test_recover_begins_outside_the_safe_set(mass):
    x = np.array([1.2, 0.0])
    assert mass.recover(x)[0] == pytest.approx(1, abs=0.02)
    statuses = []
    for _ in range(100):
        out = mass.step(x, [0])
        x += 0.05 * np.array([x[1] + 0.025 * out.u[0], out.u[0]])
        statuses.append(out.status)
    assert statuses[0] is Status.Recovering and statuses[-1] is not Status.Recovering and x[0] < 1
    with pytest.raises(dsm_filter.Unsafe):
        mass.recover([np.nan, 0])


PACKED = np.array([(1, 0.5), (2, 0.25)], dtype="i1,f8")["f1"]
FORMS = [(0.5, 0.25), [Fraction(1, 2), 0.25], np.array([[0.5], [0.25]]), np.array([0.25, 9, 0.5])[::-2], PACKED]


@pytest.mark.parametrize("x", FORMS + [np.array([0.5, 0.25], kind) for kind in ("f2", "f4", ">f8", "longdouble")])
def test_any_form_of_a_vector_serves(mass, x):
    assert mass.prestabilizer(x, 0).tolist() == [-1]


def test_a_wrong_argument_names_what_was_expected(mass):
    with pytest.raises(ValueError, match=r"`x` must have length 2 \(x, dx\), not 3"):
        mass.step([0, 0, 0], [0])
    with pytest.raises(ValueError, match=r"`target` must have length 1 \(v\), not 0"):
        mass.step([0, 0], [0], [])
    with pytest.raises(ValueError, match="must be a vector"):
        mass.start(np.zeros((2, 2)))
    for wrong in (None, ["0", "0"], [1j, 0]):
        with pytest.raises(TypeError, match="`x` must hold real numbers"):
            mass.start(wrong)


def test_params_go_by_name(mass):
    mass.reset([0.5, 0], [0.5])
    standing = mass.set_params({"gates[1]": 0.25}, [0.5, 0])
    assert not standing and standing.margin == pytest.approx(-0.25) and standing.limit.endswith("gate[1]")
    standing = mass.set_params(gates=4, wall=2, x=[0.5, 0])
    assert standing and standing.margin > 0
    for wrong, cause in [
        ({"wal": 1}, "it has wall, gates"),
        ({"gates": [1, 2, 3]}, "length 2"),
        ({"wall": np.nan}, "`wall`"),
    ]:
        with pytest.raises(dsm_filter.SettingError, match=cause):
            mass.set_params(wrong)
    assert mass.params()["wall"] == 2 and mass.params()["gates"].tolist() == [4, 4]


def test_the_analysis_calls_give_the_closed_form():
    f = dsm_filter.loads(MASS, precision="f64")
    phi, sx, sv = f.sensitivities([1, 0], [0], 2.0)
    decay = np.exp(-2)
    assert np.allclose(sx, decay * np.array([[3, 2], [-2, -1]]), atol=1e-8) and np.allclose(phi, sx[:, 0])
    assert np.allclose(sv, [[1 - 3 * decay], [2 * decay]]) and sx.dtype == np.float64
    assert f.dynamics([1, 2], [0.5]).tolist() == [2, 0.5] and f.equilibrium([0.3])[0].tolist() == [0.3, 0]
    assert f.constraints([0.25, 0], [0.25])[:4].tolist() == [0.75, 1.25, 1.75, 2.75]
    assert f.solve([0, 0], [0], [9], [0]).u[0] == 1
    assert f.report().states == f.report()["states"] == ["x", "dx"] and "poles" in str(f.report())


def drive(f, steps):
    x, inputs = np.array([0.2, 0.1]), []
    for _ in range(steps):
        inputs.append(f.step(x, [1], [3]).u[0])
        x = x + f.period() * np.array([x[1] + inputs[-1] * f.period() / 2, inputs[-1]])
    return inputs


def every_call(f):
    """The results of one long use, as bytes and text, so that equal means the same bits."""
    x, v, results = [0.2, 0.1], [0.3], []
    results += [f.start(x), f.safe_reference([0.9, 0.2]), *drive(f, 60), f.reference(), f.restart(x)]
    results += [f.margin([1.5, 0], v), f.check(x, v), f.dynamics(x, [0.3]), f.prestabilizer(x, v)]
    results += [f.constraints(x, v), *f.equilibrium(v), *f.sensitivities(x, v, 1.3)]
    f.set_tightening(2 * f.tightening())
    results += [f.tightening(), *f.set_params(wall=0.5, x=x), *f.set_params(wall=0.1, x=x), *f.params().values()]
    results += [*f.set_input([0.5], x)]
    outputs = [f.step(x, [1])]
    f.set_params(wall=1)
    f.reset(x, v)
    outputs += [f.step(x, [1]), f.step_with(x, [-1], [2]), f.solve(x, v, [9], [1]), f.step([np.nan, 0], [0])]
    for out in outputs:
        results += [out.u, out.w, out.margin, out.status, out.limit, out.limit and out.limit.tau, out.iterations]
    for refused in (
        lambda: f.reset([1.5, 0], v),
        lambda: f.start([np.inf, 0]),
        lambda: f.set_params(wall=np.nan),
        lambda: f.set_params(wall=-1),
        lambda: f.set_tightening(-f.tightening()),
    ):
        with pytest.raises((dsm_filter.Unsafe, dsm_filter.SettingError)) as caught:
            refused()
        results.append(repr(caught.value))
    run = f.simulate()
    results += [run.x, run.u, run.v, run.margin, run.svg]
    return [each.tobytes() if isinstance(each, np.ndarray) else repr(each) for each in results]


def test_both_back_ends_give_the_same_bits(compiled, interpreted):
    assert compiled.is_compiled() and not interpreted.is_compiled()
    assert every_call(compiled.copy()) == every_call(interpreted.copy())


def test_copies_and_pickles_go_on_alike(mass):
    mass.set_params(wall=0.8)
    mass.start([0.2, 0.1])
    drive(mass, 3)
    others = [copy.copy(mass), copy.deepcopy(mass), pickle.loads(pickle.dumps(mass))]
    expected = drive(mass, 80)
    assert all(drive(other, 80) == expected for other in others) and len(set(expected)) > 20


def test_a_pickle_of_another_build_keeps_its_settings(mass):
    mass.set_params(wall=0.8)
    mass.set_tightening(2 * mass.tightening())
    restore, (recipe, fingerprint, memory, *settings) = mass.__reduce__()
    with pytest.warns(UserWarning, match="needs `start` again"):
        other = restore(recipe, fingerprint + 1, b"", *settings)
    assert other.params()["wall"] == np.float32(0.8) and (other.tightening() == mass.tightening()).all()
    with pytest.raises(ValueError, match="damaged"):
        restore(recipe, fingerprint, bytes([memory[0] ^ 1]) + memory[1:], *settings)


def test_a_batch_steps_as_each_would(mass):
    x = np.random.default_rng(0).uniform(-0.2, 0.2, (100, 2))
    filters = [mass.copy() for _ in x]
    for f, own in zip(filters, x, strict=True):
        f.start(own)
    alone = [f.copy().step(own, [1], [3]) for f, own in zip(filters, x, strict=True)]
    batch = dsm_filter.step_batch(filters, np.asfortranarray(x), [1], [3])
    assert (batch.u == [out.u for out in alone]).all() and batch.status.tolist() == [out.status for out in alone]
    with pytest.raises(ValueError, match=r"shape \(100, 2\): a row for each filter, of x, dx"):
        dsm_filter.step_batch(filters, x[1:], [1])
    with pytest.raises(ValueError, match="twice"):
        dsm_filter.step_batch([mass, mass], x[:2], [1])


def test_other_threads_run_during_a_batch(interpreted):
    filters, ticks, done = [interpreted.copy()._core for _ in range(20_000)], [0], threading.Event()

    def tick():
        while not done.is_set():
            ticks[0] += 1
            time.sleep(0)

    rows, interval, other = np.zeros((len(filters), 2)), sys.getswitchinterval(), threading.Thread(target=tick)
    # Only a call that lets go of the GIL now lets the other thread run.
    sys.setswitchinterval(1000)
    other.start()
    before = ticks[0]
    dsm_filter._native.step_batch(filters, rows, rows[:, :1], None)
    during = ticks[0] - before
    done.set()
    sys.setswitchinterval(interval)
    other.join()
    assert during > 0


def test_a_simulation_has_the_params_and_the_tightening_in_force(mass):
    mass.set_params(wall=0.5)
    assert 0.48 < mass.simulate().x[:, 0].max() <= 0.5
    mass.set_tightening([0.2, 0.2, 0.1, 0.1, 0.01, 0.01])
    assert 0.28 < mass.simulate().x[:, 0].max() < 0.31


def test_a_scenarios_events_still_change_the_params():
    f = dsm_filter.loads(MASS.replace("duration = 10;", "duration = 20; at 10 { wall = 1.5; }"), compile=False)
    f.set_params(wall=0.5)
    x = f.simulate().x[:, 0]
    assert 0.48 < x[:200].max() <= 0.5 and 1.45 < x.max() <= 1.5


def test_a_simulation_gives_arrays_and_a_picture(mass):
    run = mass.simulate()
    assert run.x.shape == (200, 2) and run.t[-1] == pytest.approx(9.95) and run.held and not run.unfiltered.held
    assert 0.95 < run.x[:, 0].max() <= 1 < run.unfiltered.x[:, 0].max()
    assert run._repr_svg_().startswith("<svg") and "wall.upper" in repr(run) and "Modified" in run.status
    with pytest.raises(ValueError, match="it has `push`"):
        mass.simulate("pull")


def test_an_output_can_be_pickled(mass):
    mass.start([0.9, 0.2])
    for out in (mass.step([0.9, 0.2], [1], [2]), mass.step([0, 0], [np.nan])):
        again = pickle.loads(pickle.dumps(out))
        assert isinstance(again, dsm_filter.Output) and repr(again) == repr(out) and again.u.dtype == out.u.dtype
        assert (again.w == out.w).all() and getattr(again.limit, "tau", None) == getattr(out.limit, "tau", None)


def test_the_margin_of_many_states(mass):
    states = np.random.default_rng(0).uniform(-1, 1, (3, 4, 2))
    assert mass.margin(states, [0.1])[2, 1] == mass.margin(states[2, 1], [0.1])
    assert mass.margin(states, states[..., 0])[1, 3] == mass.margin(states[1, 3], states[1, 3, :1])
    assert mass.margin(np.zeros((0, 2)), 0).shape == (0,)
    with pytest.raises(ValueError, match="`v` must have 1 numbers"):
        mass.margin(states, [1, 2])


def test_a_rate_counts_from_the_input_that_was_set():
    f = dsm_filter.load(ROOT / "tests/cases/models/valve.dsm", compile=False)
    f.reset([1], [1])
    assert f.set_input([0.2], [1]).inside
    assert f.copy().step([1], [1]).u[0] == f.step([1], [1]).u[0] == pytest.approx(0.225, abs=1e-5)
    with pytest.raises(dsm_filter.SettingError):
        f.set_input([np.nan], [1])


IN_A_SMALL_THREAD = """import dsm_filter, sys, threading
def work():
    f = dsm_filter.loads(open(sys.argv[1]).read().replace("count = 12", "count = 16"), precision="f64", compile=False)
    x = [0.18 * i - 1.4 for i in range(16)] + [0] * 16
    f.start(x)
    print(f.copy().step(x, [0] * 32).status, len(f.sensitivities(x, [], 0)))
threading.stack_size(64 << 10)
threading.Thread(target=work).start()"""


def test_a_filter_that_needs_more_stack_than_its_thread_has_still_runs():
    program = [sys.executable, "-c", IN_A_SMALL_THREAD, ROOT / "tests/cases/robots/swarm.dsm"]
    assert subprocess.run(program, text=True, capture_output=True, check=True).stdout == "Nominal 3\n"


def test_the_version_is_that_of_the_wheel():
    assert dsm_filter.__version__ == importlib.metadata.version("dsm-filter")
