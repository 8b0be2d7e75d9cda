"""CBFpy beside this filter on the paper's cart-pole task.

usage: beside_cbfpy.py CART_POLE_DSM
"""

import itertools
import os
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

# CBFpy's own advice for a processor.
os.environ.update(JAX_ENABLE_X64="1", JAX_PLATFORMS="cpu", OPENBLAS_NUM_THREADS="1")
os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"

import cbfpy
import jax
import jax.numpy as jnp
import numpy as np

import dsm_filter

# The plant and the task of cart_pole.dsm.
M_CART, M_POLE, LENGTH, GRAVITY = 1.0, 0.5, 0.7, 9.81
TRACK, TILT, FORCE = 4.5, np.radians(20), 20.0
TARGET, PERIOD, STEPS = 4.0, 1e-3, 8000
START = np.array([0, np.pi, 0, 0])
# Each limit's barrier has two gains, and each of the four takes each of these.
GAINS = np.geomspace(0.05, 50, 5)
# The best are then varied at random, this often by each of these spreads of their logarithms.
VARIATIONS, SPREADS = 40, (0.8, 0.4, 0.15)
# The penalty on a barrier's slack: CBFpy's default, and one that all but forbids slack.
PENALTIES = (1e3, 1e6)


def rate(x: Any, force: Any) -> Any:
    coupling, swing = M_POLE * LENGTH * jnp.cos(x[1]), M_POLE * LENGTH * jnp.sin(x[1])
    a, b, push, pull = M_CART + M_POLE, M_POLE * LENGTH**2, force + swing * x[3] ** 2, -GRAVITY * swing
    accel = jnp.array([b * push - coupling * pull, a * pull - coupling * push]) / (a * b - coupling**2)
    return jnp.concatenate([x[2:], accel])


def advance(x: Any, force: Any) -> Any:
    return x + PERIOD * rate(x + PERIOD / 2 * rate(x, force), force)


def nominal(x: Any) -> Any:
    return 35 * (x[0] - TARGET) - 150 * (x[1] - np.pi) + 20 * x[2] - 50 * x[3]


class Barriers(cbfpy.CBFConfig):  # type: ignore[misc]
    """Second-order barriers on the track and the tilt. The gains are an argument, so that one build serves for all."""

    def __init__(self, penalty: float) -> None:
        penalties = {"cbf_relaxation_penalty": penalty, "control_relaxation_penalty": 100 * penalty}
        super().__init__(
            n=4, m=1, u_min=[-FORCE], u_max=[FORCE], solver_tol=1e-6, init_args=(jnp.ones(4),), **penalties
        )

    def f(self, z: Any, gains: Any) -> Any:
        return rate(z, 0.0)

    def g(self, z: Any, gains: Any) -> Any:
        return (rate(z, 1.0) - rate(z, 0.0))[:, None]

    def h_2(self, z: Any, gains: Any) -> Any:
        return jnp.array([TRACK - z[0], TRACK + z[0], TILT - z[1] + np.pi, TILT + z[1] - np.pi])

    def alpha_2(self, h: Any, gains: Any) -> Any:
        return jnp.repeat(gains[:2], 2) * h

    def alpha(self, h: Any, gains: Any) -> Any:
        return jnp.repeat(gains[2:], 2) * h


@dataclass(frozen=True)
class Outcome:
    track: float
    tilt: float
    rise_time: float

    @staticmethod
    def of(path: Any) -> "Outcome":
        near = np.flatnonzero(np.abs(path[:, 0] - TARGET) <= 0.1 * TARGET)
        reach = np.nan_to_num(np.abs(path - START), nan=np.inf).max(axis=0)
        return Outcome(reach[0] / TRACK, reach[1] / TILT, near[0] * PERIOD if near.size else np.inf)

    @property
    def holds(self) -> bool:
        return max(self.track, self.tilt) <= 1

    @property
    def rank(self) -> tuple[bool, float]:
        """The quickest that holds comes first, or else the one that breaks the limits least."""
        return not self.holds, self.rise_time if self.holds else max(self.track, self.tilt)

    def __str__(self) -> str:
        return f"uses {self.track:.1%} of the track and {self.tilt:.1%} of the tilt; rise time {self.rise_time:.3f} s"


def trial(cbf: Any) -> Callable[[Any], Outcome]:
    def run(gains: Any) -> Any:
        def period(x: Any, _: None) -> tuple[Any, Any]:
            # The motor clips what the relaxed QP asks for beyond it.
            return advance(x, jnp.clip(cbf.safety_filter(x, nominal(x)[None], gains)[0], -FORCE, FORCE)), x

        return jax.lax.scan(period, jnp.array(START), length=STEPS)[1]

    compiled = jax.jit(run)
    return lambda gains: Outcome.of(np.asarray(compiled(gains)))


def search(cbf: Any) -> list[tuple[Outcome, Any]]:
    """Every set of gains that was tried, with the best first."""
    run, rng = trial(cbf), np.random.default_rng(0)
    # A barrier's two gains can swap places, so half of the pairs are enough.
    pairs = list(itertools.combinations_with_replacement(GAINS, 2))
    grid = [np.array([track[0], tilt[0], track[1], tilt[1]]) for track in pairs for tilt in pairs]
    tried = [(run(gains), gains) for gains in grid]
    for spread in np.repeat(SPREADS, VARIATIONS):
        gains = min(tried, key=lambda each: each[0].rank)[1] * rng.lognormal(0, spread, 4)
        tried.append((run(gains), gains))
    return sorted(tried, key=lambda each: each[0].rank)


def closed_loop(control: Callable[[Any, Any], float], begin: Callable[[], object]) -> str:
    """A run with a call from Python in each period. Its calls are then timed by themselves."""
    x, calls, step, times = START, [], jax.jit(advance), []
    begin()
    for _ in range(STEPS):
        calls.append((x, np.array([nominal(x)])))
        x = np.array(step(x, np.clip(control(*calls[-1]), -FORCE, FORCE)))
    begin()
    for call in calls:
        before = time.perf_counter()
        control(*call)
        times.append(time.perf_counter() - before)
    return f"{Outcome.of(np.array([x for x, _ in calls]))}; {1e6 * np.median(times):.1f} µs a call"


def main(model: str) -> None:
    f, target = dsm_filter.load(model, precision="f64", compile=True), np.array([TARGET])
    print("dsm_filter:", closed_loop(lambda x, u: f.step(x, u, target).u[0], lambda: f.reset(START, [0])))
    for penalty in PENALTIES:
        cbf = cbfpy.CBF.from_config(Barriers(penalty))
        tried = search(cbf)
        held, best = sum(outcome.holds for outcome, _ in tried), tried[0][1]
        print(f"CBFpy, penalty {penalty:g}: {held} of {len(tried)} sets of gains keep the limits")
        print(f"  the best, {best.round(3)}:", closed_loop(controller(cbf, jnp.array(best)), lambda: None))


def controller(cbf: Any, gains: Any) -> Callable[[Any, Any], float]:
    return lambda x, u: np.asarray(cbf.safety_filter(x, u, gains))[0]


if __name__ == "__main__":
    main(*sys.argv[1:])
