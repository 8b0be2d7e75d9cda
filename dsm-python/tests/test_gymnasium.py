import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.spaces import Box
from gymnasium.utils.env_checker import check_env

import dsm_filter
from dsm_filter.gymnasium import SafetyFilter


class Mass(gymnasium.Env):
    """It tells the speed first."""

    observation_space = Box(-50, 50, (2,), np.float64)
    action_space = Box(-1, 1, (1,), np.float32)

    def __init__(self, dt=0.05, spread=0.2):
        self.dt, self.spread = dt, spread

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x = self.np_random.uniform(-self.spread, self.spread, 2)
        return self.x[::-1].copy(), {}

    def step(self, action):
        self.applied = action
        self.x = self.x + self.dt * np.array([self.x[1] + self.dt * float(action[0]) / 2, action[0]])
        return self.x[::-1].copy(), 0.0, False, False, {"own": 1}


gymnasium.register("Mass-v0", Mass, max_episode_steps=100)


def wrapped(f, resets=1, **settings):
    return SafetyFilter(gymnasium.make("Mass-v0", **settings), f, state=lambda obs: obs[::-1], resets=resets)


def test_it_passes_the_checker(mass):
    with pytest.warns(UserWarning, match="different from the unwrapped"):
        check_env(wrapped(mass), skip_render_check=True)


def test_it_keeps_the_wall_and_tells_how(mass):
    env = wrapped(mass)
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([1.0])
    env.reset(seed=1)
    steps = [env.step(np.ones(1, np.float32)) for _ in range(100)]
    info = steps[-1][4]
    assert 0.95 < max(step[0][1] for step in steps) <= 1
    assert info["status"] == "Modified" and "wall.upper" in info["limit"] and info["own"] == 1
    assert info["applied_action"] == env.unwrapped.applied and info["applied_action"] < 0.1


@pytest.mark.parametrize("kind", [gymnasium.vector.SyncVectorEnv, gymnasium.vector.AsyncVectorEnv])
def test_vector_environments_may_share_one_filter(mass, kind):
    envs = kind([lambda: wrapped(mass)] * 2)
    envs.reset(seed=0)
    steps = [envs.step(np.array([[1], [-1]], np.float32)) for _ in range(250)]
    envs.close()
    places = np.array([step[0][:, 1] for step in steps])
    assert np.abs(places).max() <= 1 and places[:, 0].max() > 0.95 and places[:, 1].min() < -0.95
    assert steps[-1][4]["applied_action"].shape == (2, 1) and list(steps[-1][4]["status"]) == ["Modified"] * 2


def test_a_misfit_is_named(mass):
    with pytest.raises(ValueError, match="time step is 0.02 s, but the model's period is 0.05 s"):
        wrapped(mass, dt=0.02)
    with pytest.raises(ValueError, match=r"Box of 1 floats \(u\)"):
        SafetyFilter(gymnasium.make("CartPole-v1"), mass)
    with pytest.raises(dsm_filter.Unsafe):
        wrapped(mass, spread=30).reset(seed=0)
    assert abs(wrapped(mass, resets=500, spread=3).reset(seed=0)[0][1]) < 1


def under(f, wrapper, **settings):
    env = SafetyFilter(wrapper(gymnasium.make("Mass-v0", dt=settings.pop("plant_dt", 0.05))), f, flip, **settings)
    env.reset(seed=0)
    return env


def flip(observation):
    return observation[::-1]


class Twice(gymnasium.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(action)


def test_repeats_must_make_up_a_period(interpreted):
    with pytest.raises(ValueError, match="time step is 0.2 s, but the model's period is 0.05 s"):
        under(interpreted, lambda env: wrappers.RepeatAction(env, 4))
    with pytest.raises(ValueError, match="holds each action for 2 steps"):
        under(interpreted, Twice).step([1.0])
    with pytest.raises(ValueError, match="holds each action for 4 steps"):
        under(interpreted, lambda env: wrappers.RepeatAction(env, 4), dt=0.05).step([1.0])
    for env in [
        under(interpreted, lambda env: wrappers.RepeatAction(env, 2), plant_dt=0.025),
        under(interpreted, Twice, plant_dt=0.025, dt=0.05),
        wrappers.RepeatAction(under(interpreted, lambda env: env), 2),
    ]:
        assert 0.9 < max(env.step(np.ones(1, np.float32))[0][1] for _ in range(50)) <= 1
        assert "step" not in vars(env.unwrapped)


@pytest.mark.parametrize(
    ("wrapper", "what"),
    [
        (lambda env: wrappers.RescaleAction(env, np.float32(-2), np.float32(2)), "action"),
        (lambda env: wrappers.StickyAction(env, 0.9), "action"),
        (wrappers.NormalizeObservation, "observation"),
        (lambda env: wrappers.DelayObservation(env, 2), "observation"),
        (
            lambda env: wrappers.TransformObservation(env, lambda obs: np.multiply(obs, 0.5, out=obs), None),
            "observation",
        ),
    ],
)
def test_a_wrapper_that_changes_what_the_filter_relies_on_is_named_once(interpreted, wrapper, what):
    def messages(**settings):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            env = under(interpreted, wrapper, **settings)
            for k in range(20):
                env.step(np.array([k / 100], np.float32))
        return [str(each.message) for each in caught if "under SafetyFilter" in str(each.message)]

    (message,) = messages()
    assert f"changes the {what}" in message and not messages(knows_wrappers=True)


@pytest.mark.filterwarnings("error:a wrapper")
def test_harmless_wrappers_pass_and_a_new_episode_starts_the_filter(interpreted):
    def harmless(env):
        return wrappers.Autoreset(wrappers.DtypeObservation(wrappers.ClipAction(env), np.float32))

    env = under(interpreted, harmless)
    steps = [env.step(np.ones(1, np.float32)) for _ in range(350)]
    assert max(step[0][1] for step in steps) <= 1 and all(step[4]["status"] != "Recovering" for step in steps)
    fresh = under(interpreted, harmless)
    x = flip([fresh.step(np.ones(1, np.float32)) for _ in range(101)][-1][0])
    assert fresh.filter.reference() == interpreted.safe_reference(x)
