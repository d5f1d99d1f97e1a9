"""Whether an agent is played on what it was trained for, and whether its scores can be repeated."""

import math
from collections.abc import Collection
from pathlib import Path

from ...agents.identity import code_changes
from ...agents.run_folder import Run
from ...envs.tasks.playing import most_at_once, play
from ...envs.tasks.policy import Policy
from ...envs.tasks.simulators import EnvOptions
from ...envs.tasks.task import Task

_NAMED_KEYS = 4  # a note names no more differences than this
_HARMLESS = ("name", "format", "default_utility")
_TRIED_EPISODES = 4
_ROUNDING = 1e-3  # relative: single precision may round differently in another batch


def training_notes(label: str, folder: Path, task: Task, swept: Collection[str]) -> list[str]:
    """Notes on how a run folder's training differs from a task."""
    run = Run.load(folder)
    trained, here = task.with_defaults(run.scenario), task.with_defaults(task.keys())
    changed = [
        f"{key} = {trained.get(key)} ({'swept here' if key in swept else f'here {here.get(key)}'})"
        for key in trained | here
        if key not in _HARMLESS and trained.get(key) != here.get(key)
    ]
    if len(changed) > _NAMED_KEYS:
        changed[_NAMED_KEYS - 1 :] = [f"{len(changed) - _NAMED_KEYS + 1} more keys of scenario {trained['name']}"]
    if run.utility != task.score.name:
        changed.insert(0, f"utility = {run.utility} (here {task.score.name})")
    code = code_changes(folder, task)
    changed += [f"other parameters or code of {named}" for named in code.changed]
    notes = [f"{label} is from an older release, so a change to {named} cannot be seen." for named in code.unknown]
    return [f"{label} was trained with {', '.join(changed)}.", *notes] if changed else notes


def repetition_notes(label: str, agent: Policy, task: Task) -> list[str]:
    """A note if an agent scores otherwise on a training episode when it plays that again, beside others."""
    scores = []
    for count in (1, min(_TRIED_EPISODES, most_at_once(agent, task))):
        batch = task.draw(0, "train", range(count))
        played = play(agent, task.simulator(count, EnvOptions.of(agent)), batch, range(count))
        scores.append(task.scores(batch, played.arrays)[0])
    if math.isclose(scores[0], scores[1], rel_tol=_ROUNDING):
        return []
    return [
        f"{label} does not repeat its score on an episode: its act is random, keeps a memory past reset, or mixes the "
        "episodes of a batch. So its scores depend on --batch, --jobs and the number of episodes."
    ]
