"""A program written against c2fa25d. It must run unchanged."""

import copy
import pickle
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
import sympy

import dsm_filter
from dsm_filter import Status
from dsm_filter.gymnasium import SafetyFilter
from dsm_filter.sympy import model_text

MODEL = Path(__file__).with_name("cart.dsm")


def refusal(kind: type[Exception], call: Any, *arguments: Any, **named: Any) -> Any:
    try:
        call(*arguments, **named)
    except kind as error:
        return error
    raise AssertionError(f"no {kind.__name__}")


class Cart(gymnasium.Env[Any, Any]):
    """The plant of `cart.dsm`, a little heavy and pushed. It tells the speed first."""

    dt = 0.02

    def __init__(self) -> None:
        self.observation_space = gymnasium.spaces.Box(-50, 50, (2,), np.float64)
        self.action_space = gymnasium.spaces.Box(-2, 2, (1,), np.float64)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        self.x, self.on_the_way = np.zeros(2), [0.0, 0.0]
        return self.x[::-1].copy(), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self.on_the_way.append(float(action[0]))
        acceleration = self.on_the_way.pop(0) / 1.05 + 0.08
        self.x = self.x + self.dt * np.array([self.x[1] + self.dt / 2 * acceleration, acceleration])
        return self.x[::-1].copy(), 0.0, False, False, {}


def control_loop(f: dsm_filter.Filter) -> None:
    plant = Cart()
    plant.reset()
    assert f.safe_reference(plant.x) == f.start(plant.x) == f.reference()
    f.reset(plant.x, 0)
    for _ in range(500):
        out = f.step(plant.x, [2.0], target=[4.0])
        plant.step(out.u)
        assert plant.x[0] <= 2 and out.margin >= 0 and out.uncertainty_used <= 1
        assert out.status in (Status.Nominal, "Modified", "Fallback") and out.iterations >= 0
    assert plant.x[0] > 1.7 and out.u.dtype == np.float64 and out.w.shape == (1,)
    assert out.limit is not None and out.limit.name == out.limit and out.limit.tau >= 0

    twins = [f.copy(), copy.deepcopy(f), pickle.loads(pickle.dumps(f))]
    batch = dsm_filter.step_batch(twins, plant.x, [[2.0]] * 3, target=[4.0])
    out = f.step(plant.x, 2, 4)
    assert (batch.u == out.u).all() and list(batch.status) == [out.status] * 3 and batch.limit == [out.limit] * 3
    assert batch.margin.shape == (3,) and batch[0].margin == out.margin

    assert f.set_params(rail=3.5, x=plant.x)
    standing = f.set_params({"gates[1]": 1.0}, plant.x)
    assert standing is not None and not standing.inside and standing.margin < 0 and "gate[1]" in str(standing.limit)
    assert f.step_with(plant.x, [2], [0]).status == Status.Recovering
    assert f.step([np.nan, 0], [2]).status == Status.BadInput
    assert refusal(dsm_filter.Unsafe, f.check, plant.x, [0]).margin < 0
    assert "rail" in str(refusal(dsm_filter.SettingError, f.set_params, rale=1))
    assert f.restart([0, 0]).shape == (1,) and np.array_equal(f.params()["gates"], [2, 1]) and f.params()["rail"] == 3.5

    own = f.tightening()
    f.set_tightening(own + 0.05)
    assert np.allclose(f.tightening(), own + 0.05)
    f.set_tightening(None)
    assert np.array_equal(f.tightening(), own)


def analysis(f: dsm_filter.Filter) -> None:
    x, v, report = (0.5, 0.0), np.zeros(1, np.int32), f.report()
    assert (report.name, report["states"], report.delay, f.period()) == ("Cart", ["x", "speed"], 0.04, 0.02)
    assert f.constraint_names()[:3] == ["gate[0]", "gate[1]", "track.upper"]
    assert list(f.constraints(x, v)[:3]) == [1.5, 2.5, 3.5] and f.check(x, v) == f.margin(x, v) > 0
    assert list(f.dynamics(x, 1)) == [0, 1] and list(f.prestabilizer(x, v)) == [-1]
    assert [list(part) for part in f.equilibrium([1])] == [[1, 0], [0]]
    assert f.solve(x, v, [-1], [0]).status == Status.Nominal
    phi, sx, sv = f.sensitivities(x, v, 1.0)
    decay = 2 * np.exp(-1) - np.exp(-2)
    assert np.allclose([phi[0], sx[0, 0], sv[0, 0]], [0.5 * decay, decay, 1 - decay], atol=1e-4)

    run = f.simulate("pressed", seed=1, plane=("x", "speed"))
    assert run.held and run.unfiltered is not None and not run.unfiltered.held and run.svg.startswith("<svg")
    assert run.x.shape == run.measured.shape == (500, 2) and "gate[0]" in run.summary
    assert {each.shape for each in (run.u, run.nominal, run.v, run.target)} == {(500, 1)}
    assert {each.shape for each in (run.t, run.margin, run.uncertainty_used, run.status, run.limit)} == {(500,)}


def environment(f: dsm_filter.Filter) -> None:
    env = SafetyFilter(Cart(), f, state=lambda obs: obs[::-1], target=[4.0], dt=0.02, resets=2)
    env.reset(seed=0)
    steps = [env.step(np.array([2.0])) for _ in range(400)]
    assert 1.7 < max(step[0][1] for step in steps) <= 2 and env.filter is not f
    assert {"status", "limit", "margin", "uncertainty_used", "applied_action"} <= set(steps[-1][4])


def from_sympy() -> None:
    x, dx, u, v, mass, wall = sympy.symbols("x dx u v mass wall")
    text = model_text(
        "Slider",
        consts={mass: 2.0},
        params={wall: (1.0, 0.5, 2.0)},
        states=[x, dx],
        inputs={u: (-1, 1)},
        references=[v],
        dynamics=[dx, u],
        mass_matrix=sympy.Matrix([[mass]]),
        equilibrium=[v, 0, 0],
        prestabilizer=[v - x - 3 * dx],
        constraints={"stop": x <= wall},
        settings={"period": 0.02},
        extra="scenario push { duration = 10; target = [3]; }",
    )
    f = dsm_filter.loads(text)
    assert f.dynamics([0, 0], [1]).dtype == np.float32 and list(f.dynamics([0, 0], [1])) == [0, 0.5]
    assert f.simulate().held and f.params() == {"wall": 1}
    assert "`speed`" in str(refusal(dsm_filter.ModelError, dsm_filter.loads, text + "let _fast = speed;"))


def main() -> None:
    f = dsm_filter.load(MODEL, precision="f64")
    control_loop(f.copy())
    analysis(f)
    environment(f)
    from_sympy()


if __name__ == "__main__":
    main()
