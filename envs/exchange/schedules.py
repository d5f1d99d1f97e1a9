"""Schedules that were computed elsewhere, each matched to the episode that it was computed for."""

import hashlib
import os
import warnings
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ...support.errors import InputError, check_names, errors_prefixed, unknown
from ..system.instance import Instance
from ..system.simulation import Schedule
from ..system.utility import OwnUtility
from .axes import arrange, collapse, parse_axes, settle_order, sizes_of, without_spare_axes
from .containers import is_array_file, read_variables
from .layout import EPISODE, FULL, ID_NAME, RELAY, SLOT, Axes, episode_id, field_name
from .variables import Variables, bare, parse_names

_SPELLINGS = {
    "selected": [["selected"], ["selection", "epsilon"]],
    "split": [["split"], ["beta"]],
    "power_w": [["powerw"], ["powermw", "powerdbm"], ["power", "p"]],
}
_ROUNDING = 1e-4  # how far a solver's 0, 1 or limit may be off


class Episodes(Protocol):
    """Instances by number. Those from a file also have `numbers`, their places in it, and its length `total`."""

    def __getitem__(self, episode: int, /) -> Instance: ...


class _Stored(NamedTuple):
    """One policy's arrays [episode, slot, relay], with the ids and gains g1 of its episodes if the file has them."""

    selected: np.ndarray
    split: np.ndarray
    power_w: np.ndarray
    ids: np.ndarray | None
    g1: np.ndarray | None


def is_schedule_file(source: str) -> bool:
    """Whether an entry of `--policies` names a file of schedules."""
    return is_array_file(source) and os.path.isfile(source)


def _one_policy(variables: Variables, policy: str, renamed: dict[str, str]) -> Variables:
    """The variables without the schedules of the file's other policies. One outside any struct comes first."""
    marks = [bare(renamed["selected"])] if "selected" in renamed else [n for g in _SPELLINGS["selected"] for n in g]
    places = list(dict.fromkeys(name.rpartition(".")[0] for name in variables.names() if bare(name) in marks))
    labels = {variables.texts.get(f"{place}.label", place.rpartition(".")[2]): place for place in places}
    chosen = [labels[policy]] if policy in labels else [place for place in places if place.rpartition(".")[2] == policy]
    chosen = chosen or [place for label, place in labels.items() if policy and field_name(label) == field_name(policy)]
    if policy and len(chosen) != 1:
        raise unknown("policy", policy, filter(None, labels))
    if not chosen and len(places) > 1:
        example = places[0].rpartition(".")[2]
        raise InputError(f"it holds the schedules of {', '.join(labels)}: choose one, as in policy={example}")
    own = (chosen or places or [""])[0]
    theirs = {bare(spelling) for groups in _SPELLINGS.values() for group in groups for spelling in group}

    def is_kept(name: str) -> bool:
        place = name.rpartition(".")[0]
        return place == own or not ((place and place in places) or bare(name) in theirs)

    arrays = {name: array for name, array in variables.arrays.items() if is_kept(name)}
    faults = {name: fault for name, fault in variables.faults.items() if is_kept(name)}
    return Variables(arrays, faults=faults, labelled=variables.labelled)


def _order(name: str, shape: tuple[int, ...], given: Axes, like: Instance) -> tuple[Axes, dict[str, int]]:
    """The order of an array's axes, and the length of each."""
    expected = {SLOT: like.slots, RELAY: like.relays}
    shape = without_spare_axes(shape, given, False, expected)
    order = given or settle_order(shape, False, expected)
    if (
        not order
        or np.prod(shape[len(order) :]) > 1
        or any(sizes_of(shape, order)[a] != n for a, n in expected.items())
    ):
        raise InputError(
            f"{name} has shape {shape}, but the episodes have {like.slots} slots and {like.relays} relays: "
            "use [episode, slot, relay], or name another order, as in axes=slot-relay-episode"
        )
    return order, sizes_of(shape, order)


def _read(variables: Variables, renamed: dict[str, str], axes: Axes, like: Instance) -> _Stored:
    found = {
        ours: variables.named(renamed[ours], "names") if ours in renamed else variables.find(spellings, "names")
        for ours, spellings in _SPELLINGS.items()
    }
    needed = [ours for ours in found if ours != "split" or like.constants.power_splitting]
    if missing := [ours for ours in needed if not found[ours]]:
        raise InputError(
            f"it lacks {' and '.join(missing)}, and holds {variables.listed()}: "
            f'rename, or say which is which, as in names=["{missing[0]}=x"]'
        )
    lead = found["selected"] or ""
    order, sizes = _order(lead, variables[lead].shape, FULL if variables.labelled else axes, like)

    def fitted(name: str | None, axes: Axes = FULL, needed: bool = True) -> np.ndarray | None:
        if name is None:
            return None
        values = variables[name]
        array = collapse(values, axes, sizes) if variables.labelled else arrange(values, axes, order, sizes)
        if array is not None and array.dtype.kind != "c":
            return array.astype(float)
        if needed:
            shape = [sizes[axis] for axis in axes]
            raise InputError(f"{name} has shape {values.shape}: real numbers [{', '.join(axes)}] = {shape} are needed")
        return None

    selected, split, power = (fitted(name) for name in found.values())
    assert selected is not None and power is not None
    unit = bare(found["power_w"] or "")
    power_w = 10 ** (power / 10) / 1000 if unit.endswith("dbm") else power / 1000 if unit.endswith("mw") else power
    ids = fitted(variables.find([[bare(ID_NAME)]], ID_NAME), (EPISODE,))
    g1 = fitted("g1" if "g1" in variables.arrays else None, needed=False)
    return _Stored(selected, np.ones_like(selected) if split is None else split, power_w, ids, g1)


def _schedule(stored: _Stored, row: int) -> Schedule:
    asked = stored.selected[row]
    selected = np.rint(asked)
    for place in np.argwhere(~(abs(asked - selected) <= _ROUNDING) | (selected < 0) | (selected > 1))[:1]:
        raise InputError(
            f"[episode, slot, relay] from 0, selected{[row, *place.tolist()]} = {asked[tuple(place)]:g} "
            "is not allowed: use 0 or 1"
        )
    # What an idle relay would have done does not matter, and solvers leave NaN there.
    split, power_w = (np.where(selected > 0, array[row], 0.0) for array in (stored.split, stored.power_w))
    with errors_prefixed(f"in episode {row}, from 0, "):
        return Schedule(selected, split, power_w)


def _is_clipped(schedule: Schedule, instance: Instance) -> bool:
    shares = np.stack([schedule.split, schedule.power_w / instance.constants.max_relay_power_w])
    return bool(((shares < -_ROUNDING) | (shares > 1 + _ROUNDING)).any())


def _rows_in_order(stored: int, source: Episodes, episodes: int) -> Sequence[int]:
    """Where nothing but their order tells which schedule is whose."""
    offered = len(source) if isinstance(source, Sequence) or hasattr(source, "__len__") else None  # type: ignore[arg-type]
    if stored == getattr(source, "total", None):
        return source.numbers[:episodes]  # type: ignore[attr-defined]
    if stored in (offered, episodes) or (offered is None and stored > episodes):
        return range(episodes)
    raise InputError(
        f"it holds {stored} schedule(s) for {offered or episodes} episode(s): "
        f"give one for each, or add the {ID_NAME} that the export of the instances gave"
    )


class StoredSchedules:
    """A file's schedules as an offline solver: called with an instance, it gives that instance's schedule.

    Attributes:
        schedules: one for each episode.
        notes: what the user should check.
        digest: a hash of the schedules.
    """

    def __init__(self, path: str | os.PathLike[str], source: Episodes, episodes: int, **options: object) -> None:
        """Match the file to the first `episodes` of `source`. The options are those of `import_schedules`."""
        for key in options.keys() - {"policy", "axes", "names"}:
            raise unknown(f"option of {path}", key, ["policy", "axes", "names", "label", "pool"])
        renamed = parse_names("names", check_names("names", options.get("names", ())), _SPELLINGS)
        axes = parse_axes("axes", check_names("axes", options.get("axes") or ()))
        self._path, self._ids = str(path), dict[int, int]()
        self.schedules: list[Schedule] = []
        self.notes: list[str] = []
        variables = read_variables(path)
        with errors_prefixed(f"{path}: "):
            own = _one_policy(variables, str(options.get("policy", "")), renamed)
            self._match(_read(own, renamed, axes, source[0]), source, episodes)
        self.digest = hashlib.sha256(repr([each.to_dict() for each in self.schedules]).encode()).hexdigest()

    def _match(self, stored: _Stored, source: Episodes, episodes: int) -> None:
        in_order = _rows_in_order(len(stored.selected), source, episodes) if stored.ids is None else ()
        by_id: dict[float, list[int]] = {}
        for row, number in enumerate([] if stored.ids is None else stored.ids.tolist()):
            by_id.setdefault(number, []).append(row)
        clipped = 0
        for episode in range(episodes):
            instance = source[episode]
            number = episode_id(instance)
            if stored.ids is not None and number not in by_id:
                raise InputError(
                    f"none of its {len(stored.ids)} schedule(s) has the {ID_NAME} {number} of episode {episode}: "
                    "use the scenario, --set, --seed, --episodes and --instances that the instances were exported with"
                )
            row = in_order[episode] if stored.ids is None else by_id[number][0]
            if stored.ids is None and stored.g1 is not None and not _same_gains(stored.g1[row], instance):
                raise InputError(
                    f"its g1 is not that of episode {episode}: play it on its own channels, with --instances"
                )
            if stored.selected[row].shape != (instance.slots, instance.relays):
                raise InputError(f"episode {episode} has another size than the first: use a file for each size")
            schedule = _schedule(stored, row)
            self.schedules.append(schedule)
            if self.schedules[self._ids.setdefault(number, episode)].to_dict() != schedule.to_dict():
                raise InputError(f"episodes {self._ids[number]} and {episode} are the same, but their schedules differ")
            clipped += _is_clipped(schedule, instance)
        if stored.ids is None and stored.g1 is None:
            self.notes.append(f"{self._path} has no {ID_NAME}, so its schedules are matched to the episodes by order.")
        if clipped:
            self.notes.append(
                f"{self._path} asks for a split outside [0, 1] or a power outside [0, P_max] in {clipped} episode(s), "
                "which is clipped: powers are in watts."
            )

    def __call__(self, instance: Instance, utility: str | OwnUtility = "sum", seed: int = 0) -> Schedule:
        """The schedule that was matched to this instance."""
        if (number := episode_id(instance)) not in self._ids:
            raise InputError(f"{self._path} holds no schedule for this instance")
        return self.schedules[self._ids[number]]


def _same_gains(stored: np.ndarray, instance: Instance) -> bool:
    """Whether a file's g1 is the instance's, in any unit that channels may have, to the 5 digits of `csvwrite`."""
    with np.errstate(over="ignore"):
        readings = (stored, stored**2, 10 ** (stored / 10), 10 ** (-stored / 10))
    return any(np.allclose(reading, instance.gains[:, 0], rtol=1e-2, atol=0) for reading in readings)


def import_schedules(
    path: str | os.PathLike[str],
    instances: Sequence[Instance],
    *,
    policy: str = "",
    axes: str = "",
    names: Sequence[str] = (),
) -> list[Schedule]:
    """Read schedules that were computed elsewhere, from a .mat, .npz or CSV file.

    Args:
        path: a file with the arrays `selected` (0 or 1), `split` and `power_w` (watts), each [episode, slot, relay],
            or [slot, relay] for one episode. With the `episode_id` of `export_instances`, its episodes may be in
            any order, and a schedule for other instances is refused. Without it they are matched by order.
        instances: the episodes that the schedules are for.
        policy: which policy's schedules to take, where the file holds several.
        axes: the file's order of axes, such as "slot,relay,episode", where their sizes leave it in doubt.
        names: the file's names for the arrays, such as `["selected=x", "split=rho"]`.

    Returns:
        A schedule for each instance, for `simulate` to score.

    Raises:
        InputError: if the file cannot be read, or lacks some instance's schedule.
    """
    if isinstance(instances, Instance) or not len(instances):
        raise InputError("instances is not allowed: give a list of at least one Instance")
    stored = StoredSchedules(path, list(instances), len(instances), policy=policy, axes=axes, names=names)
    for note in stored.notes:
        warnings.warn(note, stacklevel=2)
    return stored.schedules
