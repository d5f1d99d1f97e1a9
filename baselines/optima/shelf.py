"""The shipped files: one for each named scenario and utility, with a row for each episode.

Format 2 is an `.npz` of plain arrays: `format`, `signature` [episode, SIGNATURE], `upper_bound_bps` and `utility_bps`
[episode], `selected` [episode, slot, relay], and `split` and `power_w` at the selected entries. The stored utility is
never reported: it only shows whether the physics is still the one for which the bound was proven. Format 1 lacks it.
"""

import functools
import io
import json
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...envs import UTILITIES, InputError, Instance, Scenario, Schedule, simulate
from ...envs.system.utility import BUILT_IN, Utility, UtilityLike
from ...support.files import check_format, write_atomic
from ...support.unset import DEFAULT_UTILITY
from ..solution import BOUND_TOLERANCE, Solution

FORMAT = 2
FOLDER = Path(__file__).parent
EPISODES = 100  # test episodes of seed 0
SIGNATURE = 4  # numbers
SAME = 1e-8  # a change of one value by about this share shows in the signature; another machine's last bits do not


class Shelf(NamedTuple):
    """One file's content, by episode."""

    signature: np.ndarray
    upper_bound_bps: np.ndarray
    utility_bps: np.ndarray  # NaN in format 1
    selected: np.ndarray
    split: np.ndarray
    power_w: np.ndarray


def leaderboard_utilities(name: str) -> tuple[str, ...]:
    """The utilities under which the leaderboard lists a named scenario."""
    default = Scenario.load(name).default_utility
    return UTILITIES if default in UTILITIES else (default,)


def signature(instance: Instance) -> np.ndarray:
    """Weighted sums of the logarithms of every number that the physics reads, and of a hash of its other keys."""
    constants = json.dumps(instance.constants.physics_dict(), sort_keys=True)
    numbers: list[float] = []
    words = json.dumps(json.loads(constants, parse_float=lambda number: numbers.append(float(number))))
    arrays = [instance.initial_j, instance.gains, instance.relay_gains, instance.renewable_w]
    if instance.constants.hears_directly:
        arrays.append(np.asarray(instance.direct_gains))
    values = np.concatenate([numbers, [zlib.crc32(words.encode())], *(array.ravel() for array in arrays)])
    weights = 1.5 + np.sin(np.outer(np.arange(1, SIGNATURE + 1), np.arange(values.size)))
    return weights @ np.log(np.maximum(values, np.finfo(float).tiny))


def save(path: Path, instances: Sequence[Instance], solutions: Sequence[Solution]) -> None:
    """Write the file of these episodes."""
    selected, split, power_w = (
        np.array([getattr(each.schedule, name) for each in solutions]) for name in ("selected", "split", "power_w")
    )
    np.savez_compressed(
        buffer := io.BytesIO(),
        format=FORMAT,
        signature=[signature(each) for each in instances],
        upper_bound_bps=np.array([each.upper_bound_bps for each in solutions], float),
        utility_bps=np.array([each.utility_bps for each in solutions]),
        selected=selected,
        split=split[selected],
        power_w=power_w[selected],
    )
    write_atomic(path, buffer.getvalue())


@functools.cache
def load(path: Path) -> Shelf:
    """Read a file that `save` wrote."""
    with np.load(path, allow_pickle=False) as arrays:
        check_format({"format": arrays["format"].item()}, FORMAT, path)
        split, power_w = np.zeros((2, *(selected := arrays["selected"]).shape))
        split[selected], power_w[selected] = arrays["split"], arrays["power_w"]
        utility_bps = arrays.get("utility_bps", np.full(len(selected), np.nan))
        return Shelf(arrays["signature"], arrays["upper_bound_bps"], utility_bps, selected, split, power_w)


def best_known(instance: Instance, utility: UtilityLike = DEFAULT_UTILITY) -> Solution:
    """The best known schedule of one of the leaderboard's episodes, at no cost.

    Args:
        instance: one of test episodes 0 to 99 of seed 0 of a named scenario. Any other raises `InputError`.
        utility: one under which the leaderboard lists that scenario.

    Returns:
        The shipped schedule, the utility of its replay on `instance` in bit/s, and the proven bound.

    Example:
        >>> from ehrelay.envs import Scenario
        >>> best_known(Scenario.load("zigbee").sample(seed=0, partition="test", episode=3)).gap < 0.01
        True
    """
    own, utility = signature(instance), Utility.of(utility, instance.constants)
    for path in sorted(FOLDER.glob(f"*-{utility.name}.npz")) if utility.name in BUILT_IN else ():
        shelf = load(path)
        if shelf.selected.shape[1:] == (instance.slots, instance.relays):
            for episode in np.flatnonzero((abs(shelf.signature - own) < SAME).all(axis=1)):
                return _replayed(instance, utility, shelf, int(episode))
    raise InputError(
        f"best-known has only test episodes 0 to {EPISODES - 1} of seed 0 of the named scenarios, unedited and under "
        "the leaderboard's utilities, and this is another: use certified, which solves any episode"
    )


def _replayed(instance: Instance, utility: Utility, shelf: Shelf, episode: int) -> Solution:
    result = simulate(instance, Schedule(shelf.selected[episode], shelf.split[episode], shelf.power_w[episode]))
    utility_bps, made_bps = result.utility_bps(utility), shelf.utility_bps[episode]
    if abs(utility_bps - made_bps) > BOUND_TOLERANCE * made_bps:
        raise InputError(
            f"best-known's schedule was made for {made_bps:.7g} bit/s and replays to {utility_bps:.7g}, so the physics "
            "has changed and its bound is no proof: use certified, or run python -m ehrelay.baselines.optima"
        )
    return Solution(result.schedule, utility_bps, float(shelf.upper_bound_bps[episode]))
