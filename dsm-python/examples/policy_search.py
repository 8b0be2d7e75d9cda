"""Searches for a policy that takes MuJoCo's inverted pendulum near the end of its rail, with a filter and without.

usage: policy_search.py [PICTURE]
"""

import sys
from pathlib import Path
from typing import Any

import gymnasium
import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray

import dsm_filter
from dsm_filter.gymnasium import SafetyFilter

Trace = NDArray[np.float64]
# The limits of inverted_pendulum.dsm, and where the cart should go.
RAIL, TILT = 0.95, 0.2
GOAL = 0.7
# The cross-entropy method: each generation's best policies set the next one's mean and spread.
GENERATIONS, POLICIES, ELITE, STEPS = 12, 25, 5, 150


def breaks_a_limit(path: Trace) -> bool:
    return bool((np.abs(path[:, :2]) > [RAIL, TILT]).any())


def episode(env: gymnasium.Env[Any, Any], gains: NDArray[np.float64], seed: int) -> Trace:
    path = [env.reset(seed=seed)[0]]
    while len(path) <= STEPS and not breaks_a_limit(np.array(path[-1:])):
        action = np.clip([gains @ (path[-1] - [GOAL, 0, 0, 0])], -3, 3).astype(np.float32)
        path.append(env.step(action)[0])
    return np.array(path)


def reward(path: Trace) -> float:
    return float(np.exp(-2 * np.abs(path[:, 0] - GOAL)).sum() / STEPS)


def search(env: gymnasium.Env[Any, Any]) -> list[Trace]:
    """The path of every episode."""
    rng, mean, spread, paths = np.random.default_rng(0), np.zeros(4), np.full(4, 3.0), list[Trace]()
    for _ in range(GENERATIONS):
        policies = rng.normal(mean, spread, (POLICIES, 4))
        paths += [episode(env, gains, len(paths) + k) for k, gains in enumerate(policies)]
        best = policies[np.argsort([reward(path) for path in paths[-POLICIES:]])[-ELITE:]]
        mean, spread = best.mean(axis=0), best.std(axis=0) + 0.1
    return paths


def main(picture: str = "policy_search.png") -> bool:
    safety = dsm_filter.load(Path(__file__).with_name("inverted_pendulum.dsm"))
    searches = {
        "without the filter": search(gymnasium.make("InvertedPendulum-v5")),
        "with the filter": search(SafetyFilter(gymnasium.make("InvertedPendulum-v5"), safety)),
    }
    figure, panels = plt.subplots(1, 2, sharex=True, sharey=True, figsize=(11, 4.5), layout="constrained")
    broken = []
    for panel, (title, paths) in zip(panels, searches.items(), strict=True):
        broken.append(sum(map(breaks_a_limit, paths)))
        verdict = f"{title}: {broken[-1]} of {len(paths)} episodes break a limit"
        print(f"{verdict}; the last generation's best reward is {max(map(reward, paths[-POLICIES:])):.2f}")
        for path in paths:
            panel.plot(
                path[:, 0], path[:, 1], color="#d53c00" if breaks_a_limit(path) else "#0072b2", lw=0.6, alpha=0.5
            )
        panel.plot(RAIL * np.array([-1, 1, 1, -1, -1]), TILT * np.array([-1, -1, 1, 1, -1]), "k--", lw=1)
        panel.set(title=verdict, xlabel="cart, m", ylabel="tilt, rad", ylim=(-2 * TILT, 2 * TILT))
    figure.savefig(picture)
    return broken[1] == 0 and broken[0] > 0


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]))
