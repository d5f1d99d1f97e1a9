"""From a run folder, or a user's own Stable-Baselines3 file, to a causal policy."""

import os
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from ..baselines.families import load_task
from ..baselines.relay_task import RelayTask
from ..envs import InputError, Scenario
from ..envs.system.utility import BUILT_IN, UtilityLike
from ..envs.tasks.policy import Policy
from ..envs.tasks.task import Task
from ..support.errors import check_choice
from ..support.fingerprint import OWN_CODE
from ..support.libraries import require
from ..support.process_state import process_state_kept
from ..support.unset import DEFAULT_UTILITY
from .curve import CurvePoint, read_curve, snapshot_path
from .experiment_folder import EXPERIMENT_FILE
from .own.code import OwnCode
from .own.learner import OwnAgent
from .run_folder import RUN_FILE, SHIPPED, WEIGHTS_FILE, Run, load_arrays
from .sb3.actor import acting_utility, missing_utility
from .sb3.own_model import Model, ModelOptions
from .sb3.plain_actor import actor_of
from .sb3.plain_model import policy_of_model


class ModelNote(UserWarning):
    """A doubt about how a user's model was trained. The policy's `notes` hold the same sentences."""


def pretrained_folder(scenario: Scenario, utility: str) -> Path:
    """Find the shipped agent of a named scenario. `pretrained_agent` plays any scenario.

    Args:
        scenario: only its name counts.
        utility: the name of a built-in one.

    Returns:
        The agent's run folder, for `load_agent`.
    """
    shipped = {path.parent.name: path.parent for path in sorted(SHIPPED.glob(f"*/{RUN_FILE}"))}
    name = f"{scenario.name}-{check_choice('utility', utility, BUILT_IN)}"
    if name not in shipped:
        raise InputError(
            f"no shipped run folder for scenario {scenario.name!r} with utility {utility!r}: "
            f"pretrained_agent() plays any scenario; the folders are {', '.join(shipped) or 'none'}"
        )
    return shipped[name]


def _noted(policy: Policy) -> Policy:
    for note in policy.notes:
        warnings.warn(note, ModelNote, stacklevel=3)
    return policy


def model_policy(
    model: Model,
    scenario: str | os.PathLike[str] | Scenario,
    name: str = "the model",
    utility: UtilityLike = DEFAULT_UTILITY,
    **options: object,
) -> Policy:
    """A user's model object as a policy that is played as it was trained.

    Its spaces tell the action mode and the lookahead, but not always: two stacked frames of 5 relays are taken for
    `lookahead=3`, and a single relay's priced action under `min` for a scaled one. A note also tells of a last
    observation in training that a wrapper changed, and of actions with other limits than the env's.

    Args:
        model: a Stable-Baselines3 or sb3-contrib model, or any object with their `predict`.
        scenario: where it will act: a name, a TOML path or a Scenario.
        name: what messages call it.
        utility: what a priced model solves each slot for, unless its `action_space` fits only another.
        **options: what its spaces cannot tell. `frame_stack`: the number of stacked observations. `frame_padding`:
            `zero` or `reset`, what fills the stack at first. `vec_normalize`: the file that `VecNormalize.save` wrote,
            which is unpickled, or the wrapper itself. `lookahead` and `action_mode`: the env's options in training.
            `decentralised`: whether it was trained for one relay of `parallel_env`, and is played by each.
            `wrapper`: the Gymnasium wrapper of its training, as `train` takes it. `lookahead` is then 0 unless given.

    Returns:
        The policy. Its `notes` name each doubt and the option that settles it; each is also a `ModelNote` warning.
    """
    return _noted(policy_of_model(model, load_task(scenario, utility), name, options))


def load_agent(
    path: str | os.PathLike[str],
    scenario: str | os.PathLike[str] | Scenario,
    utility: UtilityLike | None = None,
    **options: object,
) -> Policy:
    """Load a trained agent as a causal policy.

    Args:
        path: a run folder, which is read as data, or a `.zip` that Stable-Baselines3 saved, which is unpickled and so
            can run code.
        scenario: where it will act: a name, a TOML path or a Scenario.
        utility: needed by a priced or value agent that was trained on an own utility, which its folder only names.
            For a `.zip`, as for `model_policy`.
        **options: for a run folder, the `learner` and the `wrapper` that it was trained with, each as `train` takes
            it: a folder only names them. For a `.zip`, those of `model_policy`.

    Returns:
        The policy. An agent of a run folder steps a default env, whichever action mode it learned in. With a
        learner or a wrapper of your own, it steps an env in its `action_mode`, inside its `wrapper`.

    Example:
        >>> from ehrelay.envs import TwoWayRelayEnv
        >>> env = TwoWayRelayEnv("swipt")
        >>> agent = load_agent(pretrained_folder(Scenario.load("swipt"), "sum"), "swipt")
        >>> observation, _ = env.reset(seed=0)
        >>> agent.reset(0)
        >>> observation, reward, *_ = env.step(agent.act(observation, env.view()))
    """
    if utility is None and Path(path, RUN_FILE).is_file():
        run = Run.load(path)
        if not run.utility.startswith(OWN_CODE):
            if run.own_code or options.get("wrapper"):  # such an agent leaves a priced action to the env
                utility = run.utility
        elif run.algo == "value" or run.action_mode == "priced":
            raise InputError(f"{path}: {missing_utility(run)}")
    return _noted(agent_of(Path(path), load_task(scenario, DEFAULT_UTILITY if utility is None else utility), options))


def agent_of(path: Path, task: Task, options: Mapping[str, object]) -> Policy:
    """What `load_agent` gives, without warning of its notes."""
    if path.suffix.lower() == ".zip" and not path.is_dir():
        ModelOptions.checked(str(path), options)
        with process_state_kept():  # the model is first built with random weights
            require(f"loading {path}", "torch", "stable-baselines3")
            from .sb3.model_file import load_model

            model = load_model(path)
        return policy_of_model(model, task, str(path), options)
    if (path / EXPERIMENT_FILE).is_file():
        raise InputError(f"{path} holds a whole experiment: name one of its run folders, or pass it to evaluate")
    if not (path / RUN_FILE).is_file():
        raise InputError(f"{path} has no {RUN_FILE}: use a folder of ehrelay-train, or a Stable-Baselines3 .zip")
    if not (path / WEIGHTS_FILE).is_file():
        raise InputError(f"{path} has no {WEIGHTS_FILE} yet: repeat the command that trains it")
    code = OwnCode.of_run(run := Run.load(path), options, str(path))
    if run.progress.get("finished") is False:
        warnings.warn(f"the training of {path} is unfinished: repeat its command to finish it", stacklevel=2)
    agent = run_agent(path, path / WEIGHTS_FILE, task, code)
    agent.notes = code.notes(run, str(path))
    return agent


def snapshots(path: Path, options: Mapping[str, object]) -> dict[CurvePoint, Callable[[Task], Policy]]:
    """What makes the agent at each point of the curve of a run folder, or of the folder that has a `.zip`'s name.

    The user may have deleted some, which are then left out.
    """
    folder, ending = (path, ".npz") if path.is_dir() else (path.with_suffix(""), ".zip")

    def agent(file: Path, task: Task) -> Policy:
        if path.is_dir():
            return run_agent(path, file, task, OwnCode.of_run(Run.load(path), options, str(path)))
        statistics = {"vec_normalize": str(file.with_suffix(".pkl"))} if "vec_normalize" in options else {}
        return agent_of(file, task, {**options, **statistics})

    files = {point: snapshot_path(folder, point.steps).with_suffix(ending) for point in read_curve(folder)}
    return {point: partial(agent, file) for point, file in files.items() if file.is_file()}


def run_agent(path: Path, weights: Path, task: Task, code: OwnCode) -> Policy:
    """The agent of a run folder with these weights: its best ones, or a snapshot's."""
    run, arrays = Run.load(path), load_arrays(weights)
    try:
        if (family := run.scenario.get("family", RelayTask.family)) != task.family:
            raise InputError(f"it was trained on the family {family}, and {task.scenario.name} is of {task.family}")
        if task.utility_names and not run.utility.startswith(OWN_CODE):
            check_choice("utility in its run.json", run.utility, task.utility_names)
        if code.learner is not None:
            with process_state_kept():
                return OwnAgent(run, task, code).load(arrays)
        if run.algo != "value":
            return actor_of(run, arrays, task, code.wrapper)
        if code.wrapper is not None or not isinstance(task, RelayTask):
            raise InputError("the value agent reads no observation, and so takes no wrapper")
        from .value.agent import NetworkAgent
        from .value.weights import Weights

        return NetworkAgent(Weights.from_arrays(arrays), task.scenario, acting_utility(run, task))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__
