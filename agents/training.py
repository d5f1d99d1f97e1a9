"""`train`: check the request, claim the run folder, and hand over to the training loop."""

import contextlib
import os
import sys
import warnings
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..baselines.families import load_task
from ..envs.tasks.policy import MAX_LOOKAHEAD, Wrapper
from ..envs.tasks.simulators import EnvOptions
from ..envs.tasks.task import Task
from ..envs.tasks.wrappers import wrapper_notes
from ..support.compiling import announce, when_compiling
from ..support.errors import InputError, check_choice, check_integer
from ..support.fingerprint import own_name
from ..support.lock import LOCK_FILE, locked
from ..support.process_state import process_state_kept
from ..support.unset import DEFAULT_UTILITY
from .algorithms import abilities, learned_modes, make_learner, require_libraries, with_channels
from .config import resolve_config
from .identity import check_same_code, check_same_run, source_digests
from .loading import run_agent
from .own.code import OwnCode, learner_of, wrapper_of
from .run_folder import CHECKPOINT_FILE, FINAL_FILE, RUN_FILE, WEIGHTS_FILE, Run
from .verdict import judge

_LEFTOVERS = ".*.tmp"  # of a write that a kill cut short
_MAX_SEED = 2**32 - 1  # numpy's global generator, which Stable-Baselines3 seeds, takes no more


@dataclass(frozen=True, kw_only=True)
class TrainingRequest:
    """What the user asks to train, as yet unchecked. `train` describes the fields, and `Run` the `sources`.

    With `former`, the defaults are those of the releases.
    """

    task: Task
    algo: str
    code: OwnCode
    seed: int
    steps: float | None
    lookahead: int
    action_mode: str | None
    config: str | os.PathLike[str] | Mapping[str, object] | None
    stock: bool
    command: str
    sources: dict[str, str]
    former: bool = False

    @classmethod
    def of(cls, task: Task, algo: str | type, wrapper: object, **fields: Any) -> "TrainingRequest":
        """With the user's learner and wrapper imported, and the `sources` as they are now."""
        is_own = not isinstance(algo, str) or ":" in algo
        code = OwnCode(learner_of(algo) if is_own else None, wrapper_of(wrapper))
        name = own_name(code.learner) if code.learner else str(algo)
        return cls(task=task, algo=name, code=code, sources=source_digests(task) | code.digests(), **fields)


def _action_mode(request: TrainingRequest, earlier: Run | None) -> str:
    """As asked; or else that of the run to resume; or else the one that suits the algorithm."""
    allowed = learned_modes(request.algo, request.task, request.code)
    if request.action_mode is None:
        return earlier.action_mode if earlier and earlier.action_mode in allowed else allowed[0]
    if request.algo == "value":
        raise InputError("action_mode is not allowed with algo = 'value', which searches each slot: leave it out")
    return check_choice(f"action_mode for {request.algo}", request.action_mode, allowed)


def _asked_run(request: TrainingRequest, earlier: Run | None) -> Run:
    """The request as the record of a run that has not begun."""
    algo, task, code, action_mode = request.algo, request.task, request.code, _action_mode(request, earlier)
    lookahead = check_integer("lookahead", request.lookahead, 0, MAX_LOOKAHEAD)
    if lookahead and algo == "value":
        raise InputError(f"lookahead = {lookahead} is not allowed with algo = 'value': use 0, or another algo")
    asked = code.learner or algo, request.config, request.stock, request.steps, action_mode, task.score.name
    able = abilities(task, EnvOptions(action_mode, lookahead, code.wrapper))
    config = resolve_config(*asked, former=request.former, abilities=able)
    env_options = {
        "lookahead": lookahead,
        "action_mode": action_mode,
        "wrapper": code.wrapper and own_name(code.wrapper),
    }
    return Run(
        algo=algo,
        scenario=task.keys(),
        utility=task.score.name,
        seed=check_integer("seed", request.seed, 0, _MAX_SEED),
        steps=config.pop("steps"),
        env_options={key: value for key, value in env_options.items() if value not in (None, 0, "scaled")},
        config=config,
        progress={"steps": 0, "finished": False},
        command=request.command,
        sources=request.sources,
    )


def check_free(folder: Path) -> None:
    """Refuse a folder that is neither new nor empty."""
    spare = {folder / LOCK_FILE, *folder.glob(_LEFTOVERS)}
    if folder.exists() and (not folder.is_dir() or set(folder.iterdir()) - spare):
        raise InputError(f"out = {str(folder)!r} already holds something else: use a new or empty folder")


def _earlier_run(folder: Path) -> Run | None:
    """The folder's record, or None if the folder is free."""
    if (folder / RUN_FILE).exists():
        return Run.load(folder)
    check_free(folder)
    return None


def _completed(earlier: Run, asked: Run, stock: bool) -> Run:
    """A run from before a setting existed has that setting's former default."""
    if asked.own_code or earlier.own_code:
        return earlier
    defaults = resolve_config(asked.algo, None, stock, None, asked.action_mode, asked.utility, former=True)
    added = {key: defaults[key] for key in asked.config.keys() - earlier.config.keys() - {"stock"}}
    return replace(earlier, config=added | earlier.config)


def needs_former(request: TrainingRequest, folder: Path, varied: Collection[str] = ()) -> bool:
    """Whether the request is the folder's run only with a release's defaults. It is refused if it is with neither."""
    earlier = Run.load(folder)
    asked = _asked_run(request, earlier)
    run = _completed(earlier, asked, request.stock)
    try:
        check_same_run(folder, run, asked, varied)
    except InputError:
        with contextlib.suppress(InputError):
            check_same_run(folder, run, _asked_run(replace(request, former=True), earlier), varied)
            return True
        raise
    return False


def planned_run(request: TrainingRequest, folder: Path, varied: Collection[str] = ()) -> Run:
    """The run to carry out: a new one, or the folder's, with more steps if so asked. `varied` keys may differ."""
    if (earlier := _earlier_run(folder)) is None:
        return _asked_run(request, None)
    if needs_former(request, folder, varied):
        request = replace(request, former=True)
    asked = _asked_run(request, earlier)
    # Equal hashes settle it. A cluster's worker may lack the source text from which to make them again.
    if not varied and earlier.sources != asked.sources:
        check_same_code(folder, request.task)
    run = replace(_completed(earlier, asked, request.stock), steps=asked.steps, sources=asked.sources)
    if asked.steps > max(earlier.steps, earlier.progress.get("steps", 0)):
        extended = {"extended": True, "finished": False} if run.progress.get("finished") else {}
        return replace(run, progress=run.progress | extended, command=asked.command)
    return run


@contextlib.contextmanager
def _claimed(folder: Path) -> Iterator[None]:
    """Hold the folder against other runs. A refused request leaves no new folder behind."""
    made = [each for each in (folder, *folder.parents) if not each.exists()]
    with locked(folder):
        try:
            yield
        finally:
            if made and not (folder / RUN_FILE).exists():
                with contextlib.suppress(OSError):
                    (folder / LOCK_FILE).unlink(missing_ok=True)
                    for each in made:
                        each.rmdir()


def _learn(run: Run, request: TrainingRequest, folder: Path, progress: bool) -> None:
    checkpoint, final = folder / CHECKPOINT_FILE, folder / FINAL_FILE
    if not run.progress.get("finished"):
        require_libraries(run)
        from .loop import Loop
        from .torch_settings import torch_settings

        task, wrapper = request.task, request.code.wrapper
        if final.exists():
            final.replace(checkpoint)
        with torch_settings(run.config.get("threads", 1)):
            for partition in ("train", "validation"):
                task.check(task.draw(0, partition, range(1)).instance(0))
            if wrapper is not None:
                for note in wrapper_notes(task, EnvOptions(run.action_mode, run.lookahead, wrapper), "this run"):
                    warnings.warn(note, stacklevel=2)
            loop = Loop(make_learner(run, task, request.code), folder)  # the last that can refuse the request
            for leftover in folder.rglob(_LEFTOVERS):
                leftover.unlink()
            run.save(folder)
            loop.train(progress)
    if checkpoint.exists():
        checkpoint.replace(final)


@process_state_kept()
def carry_out(request: TrainingRequest, folder: Path, progress: bool) -> Run:
    """Train into the folder, or go on with its run, and return the record."""
    try:
        _earlier_run(folder)  # puts no lock file among a user's other files
        with _claimed(folder):
            run = planned_run(request, folder)
            with when_compiling(announce) if progress else contextlib.nullcontext():
                _learn(run, request, folder, progress)
            return Run.load(folder)
    except OSError as error:
        raise InputError(f"cannot write to out = {str(folder)!r}: {error.strerror or error}") from None


def summary(run: Run, request: TrainingRequest, folder: Path) -> str:
    """What a finished run is, and its saved agent's validation score beside those of two rules."""
    agent = run_agent(folder, folder / WEIGHTS_FILE, request.task, request.code)
    verdict = judge(agent, request.task, run.config["validation_episodes"])
    mode = "" if run.algo == "value" else f", in action mode {run.action_mode}"
    if run.network.get("kind") == "mlp" and (run.own_code or "family" in run.scenario):
        mode += ", with a plain MLP"
    return f"{folder} holds the best agent of {run.progress['steps']:,} steps{mode}.\n{verdict}"


@process_state_kept()
def train(
    scenario: Any = "zigbee",
    algo: str | type = "ppo",
    *,
    out: str | os.PathLike[str],
    steps: float | None = None,
    seed: int = 0,
    utility: Any = DEFAULT_UTILITY,
    lookahead: int = 0,
    action_mode: str | None = None,
    wrapper: Wrapper | str | None = None,
    instances: str | os.PathLike[str] | None = None,
    config: str | os.PathLike[str] | Mapping[str, object] | None = None,
    stock: bool = False,
    progress: bool = True,
    command: str = "",
) -> Run:
    """Train an agent into a run folder, or go on with the run that the folder holds.

    The global random generators and torch's settings are as they were afterwards. Calls in several threads take turns.

    Args:
        scenario: a name, a TOML path or a Scenario.
        algo: `ppo`, `sac`, `td3`, `dqn`, `value`, or your own learner's class, or `module:name` of that.
        out: the run folder: new, empty, or this same run's.
        steps: env steps in all, by default the config's. More than a finished run has go on from it.
        seed: of the network and the training episodes.
        utility: "sum", "min", "throughput", or an `OwnUtility`; by default the scenario's.
        lookahead: how many later slots the agent observes.
        action_mode: `priced`, `scaled` or `discrete`; by default the folder's, or the one that suits `algo`.
        wrapper: a `gymnasium.Wrapper`'s class, or any function from an env to a wrapped one, or `module:name`.
        instances: a file of channels to train on, as `Scenario.with_channels` takes it; its last episodes are held out.
        config: a TOML file like `config.toml`, or a mapping of this algorithm's keys.
        stock: take Stable-Baselines3's own settings and MLP in place of the tuned ones. TD3 alone gets
            exploration noise, which it lacks there.
        progress: show, on standard error, a progress bar, and then the validation score beside those of `best-relay`
            and `untrained`.
        command: a text that is only recorded.

    Returns:
        The run's record. Its `progress["validation_utility_bps"]` is the kept agent's mean utility in bit/s.

    Raises:
        InputError: for a bad argument, or if `out` holds another run or is in use by a live one.

    Example:
        >>> run = train("swipt", "ppo", out="runs/short", steps=1, config={"validation_episodes": 8}, progress=False)
        >>> run.action_mode, run.progress["finished"]
        ('priced', True)
    """
    folder = Path(out)
    request = TrainingRequest.of(
        with_channels(load_task(scenario, utility), instances),
        algo,
        wrapper,
        seed=seed,
        steps=steps,
        lookahead=lookahead,
        action_mode=action_mode,
        config=config,
        stock=stock,
        command=command,
    )
    run = carry_out(request, folder, progress)
    if progress:
        print(summary(run, request, folder), file=sys.stderr)
    return run
