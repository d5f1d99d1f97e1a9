"""Instances, and what policies did on them, as a .mat, .npz or tidy CSV file."""

import csv
import io
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ...support.errors import InputError, check_text
from ...support.files import write_atomic
from ...support.unset import DEFAULT_UTILITY
from ..system.instance import Instance
from ..system.simulation import Schedule, simulate
from ..system.utility import MIN, SUM, Utility, UtilityLike
from .layout import (
    CONSTANTS,
    EPISODE,
    FIELDS,
    FORMAT,
    FORMAT_NAME,
    FULL,
    ID_NAME,
    MAX_NAME,
    PLAYED,
    POLICIES,
    episode_id,
    field_name,
    field_names,
    numeric_constants,
)
from .variables import MAX_FILE_BYTES

_Arrays = dict[str, np.ndarray]

_AXES = {name: field.axes for field in FIELDS.values() for name in field.names} | PLAYED | {ID_NAME: (EPISODE,)}


def check_export_path(path: str | os.PathLike[str]) -> Path:
    """`path`, if its suffix names a format that can be written."""
    if Path(path).suffix.lower() not in (".mat", ".npz", ".csv") or Path(path).is_dir():
        raise InputError(f"export = {str(path)!r} is not allowed: name a file that ends in .mat, .npz or .csv")
    return Path(path)


def _instance_arrays(instances: Sequence[Instance]) -> _Arrays:
    arrays: _Arrays = {}
    for name, field in FIELDS.items():
        values = [getattr(instance, name) for instance in instances]
        if name.startswith(("known_", "forecast_")) and any(value is not None for value in values):
            truths = [getattr(instance, name.partition("_")[2]) for instance in instances]
            values = [truth if value is None else value for value, truth in zip(values, truths, strict=True)]
        if all(value is not None for value in values):
            stacked = np.array(values, dtype=float)
            parts = np.moveaxis(stacked, field.split, 0) if field.split else [stacked]
            arrays |= dict(zip(field.names, parts, strict=True))
        elif any(value is not None for value in values):
            warnings.warn(f"{name} is left out of the export, since only some instances have it", stacklevel=3)
    return arrays | {ID_NAME: np.array([episode_id(instance) for instance in instances], dtype=float)}


def _played_arrays(
    label: str, instances: Sequence[Instance], schedules: Sequence[Schedule | None], utility: Utility
) -> _Arrays:
    check_text("a policy's label", label)
    if len(schedules) != len(instances) or not all(isinstance(each, Schedule | None) for each in schedules):
        raise InputError(f"the schedules of {label!r} are not allowed: give {len(instances)}, one for each instance")
    sizes = dict(zip(FULL, (len(instances), instances[0].slots, instances[0].relays), strict=True))
    scores = {f"{field_name(each.name)[: MAX_NAME - 1]}_bps": each for each in (SUM, MIN, utility)}
    layout = PLAYED | dict.fromkeys(scores, (EPISODE,))
    arrays = {name: np.full([sizes[axis] for axis in axes], np.nan) for name, axes in layout.items()}
    for episode, (instance, schedule) in enumerate(zip(instances, schedules, strict=True)):
        if schedule is not None:
            result = simulate(instance, schedule)
            done = result.schedule
            utilities = map(result.utility_bps, scores.values())
            values = (done.selected, done.split, done.power_w, result.stored_j, *result.rate_bps.T, *utilities)
            for array, value in zip(arrays.values(), values, strict=True):
                array[episode] = value
    return arrays


def _nested(instance: Instance, arrays: _Arrays, played: Mapping[str, _Arrays]) -> dict[str, object]:
    """The variables of a .mat file, with a dict for each struct."""
    names = field_names(played)
    policies = {names[label]: {"label": label, **each} for label, each in played.items()}
    sizes = {"episodes": len(arrays[ID_NAME]), "slots": instance.slots, "relays": instance.relays}
    counts = {name: float(count) for name, count in {FORMAT_NAME: FORMAT, **sizes}.items()}
    return {**counts, **arrays, CONSTANTS: numeric_constants(instance.constants)} | (
        {POLICIES: policies} if policies else {}
    )


def _flat(variables: Mapping[str, object], prefix: str = "") -> _Arrays:
    flat: _Arrays = {}
    for name, value in variables.items():
        flat |= _flat(value, f"{prefix}{name}.") if isinstance(value, dict) else {prefix + name: np.asarray(value)}
    return flat


def _label_cell(label: str) -> str:
    """With an apostrophe before what a spreadsheet would run as a formula, or a reader take for a comment."""
    if not label or label != label.strip() or not label.isprintable():
        raise InputError(f"the label {label!r} is not allowed in CSV: use one line of text, without spaces around it")
    return f"'{label}" if label[0] in "=+-@#%'" else label


def _tidy(arrays: _Arrays, played: Mapping[str, _Arrays]) -> bytes:
    """A row for each policy, episode, slot and relay. A value that lacks one of those axes is repeated along it."""
    shape = arrays["g1"].shape
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for label, each in (played or {"": {}}).items():
        columns = {"policy": np.full((1, 1, 1), _label_cell(label))} if played else {}
        columns |= dict(zip(FULL, np.indices(shape, sparse=True), strict=True))
        for name, array in (arrays | each).items():
            if array.ndim > len(FULL):
                columns |= {f"{name}_{relay}": array[..., relay] for relay in range(shape[2])}
            else:
                axes = _AXES.get(name, (EPISODE,))  # a score is named after its utility
                columns[name] = array[tuple(slice(None) if axis in axes else None for axis in FULL)]
        columns |= {ID_NAME: columns[ID_NAME].astype(np.int64), FORMAT_NAME: np.array(FORMAT)}
        if not text.tell():
            writer.writerow(columns)
        whole = [np.broadcast_to(column, shape) for column in columns.values()]
        for episode in range(shape[0]):
            writer.writerows(zip(*(column[episode].ravel().tolist() for column in whole), strict=True))
    return text.getvalue().encode()


def export_instances(
    path: str | os.PathLike[str],
    instances: Instance | Sequence[Instance],
    schedules: Mapping[str, Sequence[Schedule | None]] | None = None,
    utility: UtilityLike = DEFAULT_UTILITY,
) -> None:
    """Write instances, and policies' schedules with their rates and stores, for MATLAB, numpy or a spreadsheet.

    `import_instances` and `import_schedules` read the file back. docs/formats.md lists its arrays.

    Args:
        path: the file; its suffix, `.mat`, `.npz` or `.csv`, chooses the format. Missing folders are made.
        instances: of one size, and with the same constants.
        schedules: for each policy's label, a schedule for each instance, or None where it has none. Each is
            replayed, and written as it was carried out.
        utility: whose scores are written beside those of `sum` and `min`, under its name.

    Raises:
        InputError: if the instances differ, or the file cannot be written.

    Example:
        >>> import tempfile
        >>> from ehrelay.envs import Scenario
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     export_instances(f"{folder}/cases.npz", [Scenario().sample(episode=i) for i in range(5)])
        ...     with np.load(f"{folder}/cases.npz") as file:
        ...         print(file["g1"].shape)
        (5, 8, 3)
    """
    target = check_export_path(path)
    listed = [instances] if isinstance(instances, Instance) else list(instances)
    if not listed or not all(isinstance(each, Instance) for each in listed):
        raise InputError("instances is not allowed: give one Instance, or a list of them")
    if len({(each.gains.shape, each.constants) for each in listed}) > 1:
        raise InputError(
            f"cannot export to {path}: the instances differ in size or constants; use a file for each kind"
        )
    arrays, utility = _instance_arrays(listed), Utility.of(utility, listed[0].constants)
    played = {label: _played_arrays(label, listed, each, utility) for label, each in (schedules or {}).items()}
    buffer = io.BytesIO()
    if target.suffix.lower() == ".csv":
        buffer.write(_tidy(arrays, played))
    elif target.suffix.lower() == ".npz":
        np.savez(buffer, **_flat(_nested(listed[0], arrays, played)))  # type: ignore[arg-type]
    else:
        from scipy.io import savemat

        savemat(buffer, _nested(listed[0], arrays, played), long_field_names=True, oned_as="column")
    if buffer.tell() > MAX_FILE_BYTES:
        warnings.warn(f"{path} has more than {MAX_FILE_BYTES:,} bytes, so it cannot be imported again", stacklevel=2)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}") from None
    write_atomic(target, buffer.getvalue())
