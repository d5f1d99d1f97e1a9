"""The env's share of PPO's training time, with the tuned settings, on one core."""

import tempfile
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

from ehrelay.agents import train
from ehrelay.agents.sb3.trainer import Trainer
from ehrelay.agents.sb3.vec_env import RelayVecEnv


def env_share(scenario: str, steps: int) -> tuple[float, float]:
    """The share of learning time spent in the env, draws and resets included, and env steps per second of learning."""
    seconds = {"step_wait": 0.0, "learn_round": 0.0}

    def timed(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            start = time.perf_counter()
            value = function(*arguments)
            seconds[function.__name__] += time.perf_counter() - start
            return value

        return call

    with (
        mock.patch.object(RelayVecEnv, "step_wait", timed(RelayVecEnv.step_wait)),
        mock.patch.object(Trainer, "learn_round", timed(Trainer.learn_round)),
        tempfile.TemporaryDirectory() as folder,
    ):
        run = train(scenario, "ppo", out=folder, steps=steps, progress=False)
    return seconds["step_wait"] / seconds["learn_round"], run.progress["steps"] / seconds["learn_round"]


def main(steps: int = 100_000) -> None:
    for scenario in ("zigbee", "swipt", "solar"):
        env_share(scenario, 1)  # warm-up
        share, steps_per_s = env_share(scenario, steps)
        print(f"{scenario}: the env takes {share:.1%} of PPO's training time, at {steps_per_s:,.0f} steps/s")


if __name__ == "__main__":
    main()
