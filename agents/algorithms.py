"""Which learner an algorithm's name stands for, and what only the relay family can have."""

from gymnasium import Env, Wrapper
from gymnasium.wrappers import NormalizeObservation

from ..baselines.relay_task import RelayTask
from ..envs.tasks.simulators import EnvOptions
from ..envs.tasks.task import Task
from ..support.errors import InputError, check_choice
from ..support.libraries import require
from .config import LEARNED_MODES, Abilities
from .learner import Learner
from .own.code import OwnCode
from .own.learner import OwnLearner
from .run_folder import ALGORITHMS, Run
from .sb3.plain_actor import keeps_spaces


def relay_only(task: Task, what: str) -> RelayTask:
    """The task, if it is a relay's."""
    if not isinstance(task, RelayTask):
        raise InputError(f"{what} is for relay scenarios only, and {task.scenario.name} is of the family {task.family}")
    return task


def with_channels(task: Task, path: object) -> Task:
    """The task on the channels of a file, if there is one."""
    if path is None:
        return task
    return RelayTask(relay_only(task, "instances").scenario.with_channels(path), task.utility)  # type: ignore[arg-type]


def learned_modes(algo: str, task: Task, code: OwnCode) -> list[str]:
    """The action modes that an algorithm can learn in. The first suits it best."""
    if code.learner is not None:
        if not hasattr(code.learner, "action_mode"):
            return list(task.action_modes)
        return [check_choice(f"{code.learner.__name__}.action_mode", code.learner.action_mode, task.action_modes)]
    if check_choice("algo", algo, [*ALGORITHMS, "MODULE:NAME"]) == "value":
        relay_only(task, "algo = 'value'")
        if code.wrapper is not None:
            raise InputError("a wrapper is not allowed with algo = 'value', which steps no Gymnasium env")
    modes = [mode for mode in LEARNED_MODES.get(algo, ()) if mode in task.action_modes]
    if code.wrapper is not None or not isinstance(task, RelayTask):  # then only the spaces tell what can be learned
        modes += [mode for mode in task.action_modes if mode not in modes]
    return modes


def _check_wrapper(env: Env) -> None:
    while isinstance(env, Wrapper):
        if isinstance(env, NormalizeObservation) and env.update_running_mean:
            raise InputError(
                "NormalizeObservation is not allowed, since its statistics would be lost when the agent is played: "
                "use TransformObservation with fixed ones, or normalise within a learner of your own, and save them"
            )
        env = env.env


def abilities(task: Task, options: EnvOptions) -> Abilities:
    """What Stable-Baselines3's algorithms can use of a task, under any wrapper."""
    if options.wrapper is None and isinstance(task, RelayTask):
        return Abilities(varies_weather=task.scenario.renewable == "trace")
    _check_wrapper(task.wrapped_env(options))
    return Abilities(varies_weather=False, shares_network=isinstance(task, RelayTask) and keeps_spaces(task, options))


def require_libraries(run: Run) -> None:
    """Refuse a run whose libraries are not installed."""
    with_sb3 = run.algo in ALGORITHMS and run.algo != "value"
    require(f"training {run.algo}", "torch", *["stable-baselines3"] * with_sb3, "tensorboard")


def make_learner(run: Run, task: Task, code: OwnCode) -> Learner:
    """The untrained learner of a run."""
    if code.learner is not None:
        return OwnLearner(run, task, code)
    if run.algo == "value":
        from .value.learner import ValueLearner

        return ValueLearner(run, relay_only(task, "algo = 'value'"))
    from .sb3.learner import Sb3Learner

    return Sb3Learner(run, task, code.wrapper)
