"""The env's share of PPO's training time, with the tuned settings, in CPU time. In the priced mode it solves slots."""

import itertools
import tempfile
import time
from collections.abc import Callable
from typing import TypeVar
from unittest import mock

from ehrelay.agents import train
from ehrelay.agents.sb3.learner import Sb3Learner
from ehrelay.agents.sb3.vec_env import RelayVecEnv

T = TypeVar("T")


def env_share(scenario: str, action_mode: str, steps: int) -> tuple[float, float]:
    """The share of learning time spent in the env, draws and resets included, and env steps per second of learning."""
    seconds = {"step_wait": 0.0, "learn": 0.0}

    def timed(function: Callable[..., T]) -> Callable[..., T]:
        def call(*arguments: object) -> T:
            start = time.process_time()
            value = function(*arguments)
            seconds[function.__name__] += time.process_time() - start
            return value

        return call

    with (
        mock.patch.object(RelayVecEnv, "step_wait", timed(RelayVecEnv.step_wait)),
        mock.patch.object(Sb3Learner, "learn", timed(Sb3Learner.learn)),
        tempfile.TemporaryDirectory() as folder,
    ):
        run = train(scenario, "ppo", out=folder, steps=steps, action_mode=action_mode, progress=False)
    return seconds["step_wait"] / seconds["learn"], run.progress["steps"] / seconds["learn"]


def main(steps: int = 100_000) -> None:
    """Print a line for each scenario and action mode."""
    for scenario, mode in itertools.product(("zigbee", "swipt", "solar"), ("scaled", "priced")):
        env_share(scenario, mode, 1)  # warm-up
        share, steps_per_s = env_share(scenario, mode, steps)
        print(f"{scenario}, {mode}: the env takes {share:.1%} of PPO's training time, at {steps_per_s:,.0f} steps/s")


if __name__ == "__main__":
    main()
