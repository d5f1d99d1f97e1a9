"""Whether an agent is played on what it was trained for."""

from collections.abc import Collection
from pathlib import Path

from ...agents.identity import code_changes
from ...agents.run_folder import Run
from ...envs.tasks.task import Task

_NAMED_KEYS = 4  # a note names no more differences than this
_HARMLESS = ("name", "format", "default_utility")


def training_notes(label: str, folder: Path, task: Task, swept: Collection[str]) -> list[str]:
    """Notes on how a run folder's training differs from a task."""
    run = Run.load(folder)
    trained, here = task.completed(run.scenario), task.completed(task.keys())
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
