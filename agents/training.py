"""`train`: check the request, claim the run folder, and hand over to the algorithm."""

import contextlib
import os
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from ..envs import InputError, Scenario
from ..envs.core import MAX_LOOKAHEAD
from ..envs.scenarios.own_models import check_own_code
from ..envs.system.utility import Utility, UtilityLike
from ..support.compiling import announce, when_compiling
from ..support.errors import check_choice, check_integer
from ..support.libraries import require
from ..support.lock import LOCK_FILE, locked
from ..support.process_state import process_state_kept
from ..support.unset import DEFAULT_UTILITY
from .config import LEARNED_MODES, resolve_config
from .identity import check_same_code, check_same_run, source_digests
from .loading import load_agent
from .run_folder import ALGORITHMS, CHECKPOINT_FILE, FINAL_FILE, RUN_FILE, Run
from .validation import judge

_LEFTOVERS = ".*.tmp"  # of a write that a kill cut short
_MAX_SEED = 2**32 - 1  # numpy's global generator, which Stable-Baselines3 seeds, takes no more
_VALUE_LIBRARIES = ("torch", "tensorboard")
_SB3_LIBRARIES = ("torch", "stable-baselines3", "tensorboard")


@dataclass(frozen=True, kw_only=True)
class TrainingRequest:
    """What the user asks to train, as yet unchecked. `train` describes the fields, and `Run` the `sources`.

    With `former`, the defaults are those of the releases.
    """

    scenario: Scenario
    algo: str
    utility: Utility
    seed: int
    steps: float | None
    lookahead: int
    action_mode: str | None
    config: str | os.PathLike[str] | Mapping[str, object] | None
    stock: bool
    command: str
    sources: dict[str, str]
    former: bool = False


def _action_mode(request: TrainingRequest, earlier: Run | None) -> str:
    """As asked; or else that of the run to resume; or else the one that suits the algorithm."""
    allowed = LEARNED_MODES[check_choice("algo", request.algo, ALGORITHMS)]
    if request.action_mode is None:
        return earlier.action_mode if earlier and earlier.action_mode in allowed else allowed[0]
    if request.algo == "value":
        raise InputError("action_mode is not allowed with algo = 'value', which searches each slot: leave it out")
    return check_choice(f"action_mode for {request.algo}", request.action_mode, allowed)


def _asked_run(request: TrainingRequest, earlier: Run | None) -> Run:
    """The request as the record of a run that has not begun."""
    algo, action_mode = request.algo, _action_mode(request, earlier)
    utility = request.utility.name
    asked = algo, request.config, request.stock, request.steps, action_mode, utility
    config = resolve_config(*asked, former=request.former, has_trace=request.scenario.renewable == "trace")
    lookahead = check_integer("lookahead", request.lookahead, 0, MAX_LOOKAHEAD)
    if lookahead and algo == "value":
        raise InputError(f"lookahead = {lookahead} is not allowed with algo = 'value': use 0, or another algo")
    env_options = {"lookahead": lookahead, "action_mode": action_mode}
    return Run(
        algo=algo,
        scenario=request.scenario.to_dict(),
        utility=utility,
        seed=check_integer("seed", request.seed, 0, _MAX_SEED),
        steps=config.pop("steps"),
        env_options={key: value for key, value in env_options.items() if value not in (0, "scaled")},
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
    if not varied:
        check_same_code(folder, request.scenario, request.utility)
    run = replace(_completed(earlier, asked, request.stock), steps=asked.steps, sources=asked.sources)
    if asked.steps > max(earlier.steps, earlier.progress.get("steps", 0)):
        extended = {"extended": True, "finished": False} if run.progress.get("finished") else {}
        return replace(run, progress=run.progress | extended, command=asked.command)
    return run


def _prepare(run: Run, scenario: Scenario, utility: Utility, folder: Path) -> Callable[[bool], None]:
    """All that can still refuse the request happens here, before anything is written. Training takes `progress`."""
    for partition in ("train", "validation"):
        check_own_code(scenario.sample(partition=partition), utility)
    if run.algo == "value":
        from .value.training import check_sizes, train_value

        check_sizes(run.config, scenario)
        return partial(train_value, run, scenario, folder, utility)
    from .sb3.trainer import Trainer

    return Trainer(run, scenario, folder, utility).train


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
        require(f"training {run.algo}", *(_VALUE_LIBRARIES if run.algo == "value" else _SB3_LIBRARIES))
        from .torch_settings import torch_settings

        if final.exists():
            final.replace(checkpoint)
        with torch_settings(run.config.get("threads", 1)):
            learn = _prepare(run, request.scenario, request.utility, folder)
            for leftover in folder.rglob(_LEFTOVERS):
                leftover.unlink()
            run.save(folder)
            learn(progress)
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
    """What a finished run is, and its saved agent's validation score beside `best-relay`'s and `untrained`'s."""
    agent = load_agent(folder, request.scenario, request.utility)
    verdict = judge(agent, request.scenario, request.utility, run.config["validation_episodes"])
    mode = "" if run.algo == "value" else f", in action mode {run.action_mode}"
    return f"{folder} holds the best agent of {run.progress['steps']:,} steps{mode}.\n{verdict}"


@process_state_kept()
def train(
    scenario: str | os.PathLike[str] | Scenario = "zigbee",
    algo: str = "ppo",
    *,
    out: str | os.PathLike[str],
    steps: float | None = None,
    seed: int = 0,
    utility: UtilityLike = DEFAULT_UTILITY,
    lookahead: int = 0,
    action_mode: str | None = None,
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
        algo: `ppo`, `sac`, `td3`, `dqn` or `value`.
        out: the run folder: new, empty, or this same run's.
        steps: env steps in all, by default the config's. More than a finished run has go on from it.
        seed: of the network and the training episodes.
        utility: "sum", "min", "throughput", or an `OwnUtility`; by default the scenario's.
        lookahead: how many later slots the agent observes.
        action_mode: `priced`, `scaled` or `discrete`; by default the folder's, or the one that suits `algo`.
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
    scenario, folder = Scenario.load(scenario), Path(out)
    if instances is not None:
        scenario = scenario.with_channels(instances)
    utility = Utility.of(utility, scenario.constants)
    request = TrainingRequest(
        scenario=scenario,
        algo=algo,
        utility=utility,
        seed=seed,
        steps=steps,
        lookahead=lookahead,
        action_mode=action_mode,
        config=config,
        stock=stock,
        command=command,
        sources=source_digests(scenario, utility),
    )
    run = carry_out(request, folder, progress)
    if progress:
        print(summary(run, request, folder), file=sys.stderr)
    return run
