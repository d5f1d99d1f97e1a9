"""The options of rules and solvers that some systems and utilities leave without effect, and the notes that say so."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..envs import Instance, Scenario
from ..envs.control.expectations import Expectations
from ..envs.system.utility import Utility


class _Cause(NamedTuple):
    """The words that follow "has no effect", and whether they apply to a system and a utility."""

    words: str
    applies: Callable[[Scenario | Instance, Utility], object]


def _lacks_renewables(system: Scenario | Instance, _: Utility) -> bool:
    return not (system.constants.renewable_j_per_w * Expectations.of(system).renewable_w).any()


def _lacks_fading(system: Scenario | Instance, _: Utility) -> bool:
    return isinstance(system, Scenario) and system.fading == "none" and not system.channels_path


_NO_SPLITTING = _Cause("with power_splitting = False", lambda system, _: not system.constants.power_splitting)
_NO_BATTERY = _Cause("with capacity_j = 0", lambda system, _: not np.any(system.constants.capacity_j))
_ONE_SLOT = _Cause("with slots = 1", lambda system, _: system.slots == 1)
_NOT_MIN = _Cause("unless the utility is min", lambda _, utility: not utility.least_counts)
_SUM = _Cause("under the utility sum", lambda _, utility: not (utility.least_counts or utility.may_step))

_CAUSES: dict[str, tuple[_Cause, ...]] = {
    **dict.fromkeys(("split", "fixed_split", "rf_harvest"), (_NO_SPLITTING,)),
    **dict.fromkeys(("price", "decay", "taper", "grid", "samples"), (_ONE_SLOT, _NO_BATTERY)),
    "horizon": (_ONE_SLOT,),
    "level": (_NOT_MIN, _ONE_SLOT),
    "levels": (_NOT_MIN, _ONE_SLOT),
    "margin": (_SUM,),
    "reserve": (_NOT_MIN, _Cause("without renewable power", _lacks_renewables)),
    "optimism": (_ONE_SLOT, _Cause("with fading = 'none'", _lacks_fading)),
}


def idle_notes(owner: str, options: Iterable[str], system: Scenario | Instance, utility: Utility) -> list[str]:
    """A note for each of the options given to a rule or a solver that can have no effect."""
    notes = []
    for option in options:
        if cause := next((each for each in _CAUSES.get(option, ()) if each.applies(system, utility)), None):
            notes.append(f"the option {option} of {owner} has no effect {cause.words}")
    return notes
