"""A user's class as a `Learner` and as a policy. Whatever it does wrong becomes an `InputError` that names it."""

import contextlib
import math
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.vector.utils import batch_space, concatenate, create_empty_array, iterate

from ...envs.tasks.playing import validation_score
from ...envs.tasks.policy import Policy
from ...envs.tasks.simulators import EnvOptions
from ...envs.tasks.task import Task
from ...support.errors import InputError
from ...support.own_code import describe_error
from ...support.process_state import process_state_kept, seed_generators
from ..config import learner_keywords
from ..learner import Learner, Saved
from ..run_folder import Run
from .code import OwnCode
from .envs import EnvMaker

_FILES = "files/"  # begins the name of each array that holds the bytes of a file
_COMPARED_EPISODES = 8  # on which a loaded learner must score as the one that was saved
_SAME_SCORE = 1e-4  # relative: a learner may save in single precision


class OwnAgent(Policy):
    """An object of the user's class, played through its `act` and any `reset`.

    Attributes:
        learner: that object.
        envs: its `make_envs`.
    """

    def __init__(self, run: Run, task: Task, code: OwnCode, steps: int = 0) -> None:
        assert code.learner is not None
        self.action_mode, self.lookahead, self.env_wrapper = run.action_mode, run.lookahead, code.wrapper
        self.name, self.envs = code.learner.__name__, EnvMaker(task, EnvOptions.of(self), run.seed, steps)
        env = task.wrapped_env(EnvOptions.of(self))
        self._observation_space, self._action_space = env.observation_space, env.action_space
        seed_generators(run.seed)
        with self.calling("__init__"):
            keywords = learner_keywords(code.learner, run.config | {"steps": run.steps})
            self.learner = code.learner(self.envs, run.seed, **keywords)
        if (mode := getattr(self.learner, "action_mode", run.action_mode)) != run.action_mode:
            raise InputError(
                f"{self.name} has action_mode = {mode!r}, and its run {run.action_mode!r}: set it in the class"
            )

    @contextlib.contextmanager
    def calling(self, method: str) -> Iterator[None]:
        """Names the method in whatever it raises."""
        try:
            yield
        except (Exception, SystemExit) as error:
            raise InputError(f"{self.name}.{method} failed: {describe_error(error)}") from error

    def save(self) -> Saved:
        """The files that the learner writes, as arrays. So they are stored whole or not at all, like any weights."""
        with tempfile.TemporaryDirectory() as folder:
            with self.calling("save"):
                self.learner.save(Path(folder))
            files = sorted(path for path in Path(folder).rglob("*") if path.is_file())
            return {_FILES + path.relative_to(folder).as_posix(): np.fromfile(path, np.uint8) for path in files}

    def load(self, saved: Saved) -> "OwnAgent":
        """Let the learner read those files."""
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            folder = Path(scratch).resolve()
            for name in (name for name in saved if name.startswith(_FILES)):
                if not (path := (folder / name.removeprefix(_FILES)).resolve()).is_relative_to(folder):
                    raise InputError(f"the weights name the file {name}: use a folder that ehrelay-train wrote")
                path.parent.mkdir(parents=True, exist_ok=True)
                saved[name].tofile(path)
            with self.calling("load"):
                self.learner.load(folder)
        return self

    def reset(self, seed: int) -> None:
        self.reset_batch([seed])

    def reset_batch(self, seeds: Sequence[int]) -> None:
        if hasattr(self.learner, "reset"):
            with self.calling("reset"):
                self.learner.reset(len(seeds))

    def act(self, observation: Any, view: Any = None) -> Any:
        batch: Any = create_empty_array(self._observation_space)
        actions = self._actions(concatenate(self._observation_space, [observation], batch), 1)
        if isinstance(actions, np.ndarray):
            return actions[0]
        return next(iter(iterate(batch_space(self._action_space, 1), actions)))

    def act_batch(self, observations: np.ndarray, views: Any = None) -> Any:
        return self._actions(observations, len(observations))

    def _actions(self, observations: Any, episodes: int) -> Any:
        with self.calling("act"):
            actions = self.learner.act(observations)
            if self._action_space.shape is None:  # a wrapper's Dict or Tuple, which only it can judge
                return actions
            actions = np.asarray(actions)
        if actions.shape != (shape := (episodes, *self._action_space.shape)) or actions.dtype.kind not in "biuf":
            raise InputError(f"{self.name}.act gave {actions.dtype} of shape {actions.shape}: give {shape} numbers")
        if not np.isfinite(actions).all():
            raise InputError(f"{self.name}.act gave NaN or an infinity: its learning may have diverged")
        return actions


class OwnLearner(Learner):
    """One object of the user's class learns. A second one loads what that saved and is scored, as in evaluation."""

    def __init__(self, run: Run, task: Task, code: OwnCode) -> None:
        super().__init__(run, task)
        self._code = code
        self._loaded = OwnAgent(run, task, code)
        self._live = OwnAgent(run, task, code)

    def learn(self, steps: int) -> Mapping[str, float]:
        """A learner may round a few steps down to none, and is then asked for more."""
        live = self._live
        while True:
            with live.calling("learn"):
                logged = live.learner.learn(steps)
            if live.envs.steps > self.steps:
                break
            if steps >= self.total_steps:
                raise InputError(f"{live.name}.learn({steps}) took no step in an env of make_envs: it must take some")
            steps = min(2 * steps, self.total_steps)
        self.steps = live.envs.steps
        numbers = logged.items() if isinstance(logged, Mapping) else ()
        return {str(name): float(value) for name, value in numbers if isinstance(value, Real)}

    def weights(self) -> Saved:
        return self._live.save()

    def policy(self, weights: Saved) -> Policy:
        return self._loaded.load(weights)

    def _short_score(self, agent: OwnAgent) -> float:
        with process_state_kept():  # each agent draws the same numbers from the global generators
            return validation_score(agent, self.task, min(_COMPARED_EPISODES, self.run.config["validation_episodes"]))

    def validated(self) -> tuple[Saved, float]:
        weights, score = super().validated()
        live, loaded, name = self._short_score(self._live), self._short_score(self._loaded), self._live.name
        if not math.isclose(live, loaded, rel_tol=_SAME_SCORE):
            if live == self._short_score(self._live):
                raise InputError(
                    f"{name}.load does not restore what {name}.save wrote: a new object then scores {loaded:.6g}, and "
                    f"the saved one {live:.6g}. Save all that act depends on, such as statistics of observations"
                )
            warnings.warn(
                f"{name}.act is random, or reset leaves it a memory: its scores will not repeat", stacklevel=2
            )
        return weights, score

    def save(self) -> Mapping[str, Any]:
        return {**self.weights(), "steps": self.steps}

    def load(self, saved: Saved) -> None:
        """The learner is made anew, since it may have begun its episodes, which must now be others."""
        self.steps = int(saved["steps"])
        self._live = OwnAgent(self.run, self.task, self._code, self.steps)
        seed_generators(int(np.random.SeedSequence([self.run.seed, self.steps]).generate_state(1)[0]))
        self._live.load(saved)
