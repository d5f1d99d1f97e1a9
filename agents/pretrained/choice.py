"""What `pretrained` plays: a named scenario's specialist, or else the general agent, adapted to the scenario."""

import os
from pathlib import Path

from ...baselines.causal.policy import Policy
from ...baselines.families import load_task
from ...envs import Scenario
from ...envs.system.utility import Utility, UtilityLike
from ...support.unset import DEFAULT_UTILITY
from ..algorithms import relay_only
from ..run_folder import Run
from ..value.agent import NetworkAgent
from .adaptation import adapted
from .cache import remembered_choice
from .shipped import load_weights, specialist_files


def _own_specialist(scenario: Scenario, utility: Utility) -> Path | None:
    """The weights file of the agent that was trained on just this utility and scenario, under any name."""
    for file in specialist_files(utility).values():
        run = Run.load(file.parent)
        trained_on = Scenario.from_dict(run.scenario | {"name": scenario.name})
        if run.utility == utility.name and trained_on == scenario:
            return file
    return None


def pretrained_agent(
    scenario: str | os.PathLike[str] | Scenario, utility: UtilityLike = DEFAULT_UTILITY, *, progress: bool = True
) -> Policy:
    """The shipped agent for any scenario, which `ehrelay-evaluate` calls `pretrained`.

    An unedited named scenario has an agent of its own. Any other gets the general agent, which first adapts on the
    scenario's training episodes, usually for a few seconds. The result is kept in the user's cache folder.

    Args:
        scenario: a name, a TOML path or a Scenario.
        utility: "sum", "min", "throughput", or an `OwnUtility`; by default the scenario's.
        progress: whether to show the adaptation's progress on standard error.

    Returns:
        The policy, with a batched form. If a rule did clearly better on the training episodes, it is that rule, and
        its `notes` say so. With a system or a utility that the general agent has not seen, it is a rule
        unless a network does clearly better, and the `notes` say which.

    Example:
        >>> from ehrelay.envs import TwoWayRelayEnv
        >>> agent, env = pretrained_agent("swipt"), TwoWayRelayEnv("swipt")
        >>> observation, _ = env.reset(seed=0)
        >>> agent.reset(0)
        >>> observation, reward, *_ = env.step(agent.act(observation, env.view()))
    """
    task = relay_only(load_task(scenario, utility), "pretrained")
    if file := _own_specialist(task.scenario, task.scoring):
        return NetworkAgent(load_weights(file), task.scenario, task.scoring)
    return adapted(remembered_choice(task.scenario, task.scoring, progress), task.scenario, task.scoring)
