"""The identity of all the user's own code in a scenario, by what it computes at that scenario's sizes."""

from collections.abc import Callable

import numpy as np

from ...support.errors import InputError
from ...support.fingerprint import code_digest
from ..system.instance import Instance, as_array
from ..system.link import Channel
from ..system.probes import link_digest, utility_digest
from ..system.utility import Own, Utility
from .keys import ScenarioKeys

_DRAWN_VALUES = 1024  # at least, so that a change to a rare event shows


def typical_channel(source: ScenarioKeys | Instance) -> Channel:
    """An instance's gains, or one slot with a scenario's mean gains. Nothing is drawn, and no file is read."""
    if isinstance(source, Instance):
        return source.channel
    gains = np.full((1, 2, source.relays), source.midway_gain if source.stated_gains is None else source.stated_gains)
    return Channel(gains, np.array([source.mean_direct_gain]))


def _draws(key: str, sample: Callable[..., np.ndarray], shape: tuple[int, int]) -> np.ndarray:
    """What a random model draws from a fixed seed. Every policy must get the same episode, so it must repeat."""

    def draw(times: int) -> np.ndarray:
        rng = np.random.default_rng(0)
        return np.array([as_array(f"{key}.sample()", sample(rng, *shape), shape) for _ in range(times)])

    drawn = draw(1 + _DRAWN_VALUES // (shape[0] * shape[1]))
    if not np.array_equal(draw(1)[0], drawn[0]):
        raise InputError(f"{key}.sample() gives other values for the same seed: draw from its argument rng alone")
    return drawn


def code_digests(scenario: ScenarioKeys, utility: Utility) -> dict[str, str]:
    """By scenario key, and for `utility`, the `code_digest` of each of the user's own objects."""
    digests, relays = {}, scenario.relays
    links = 2 * relays + relays * (relays - 1) // 2
    for key, columns in (("fading", links), ("renewable", relays)):
        if not isinstance(model := getattr(scenario, key), str):
            digests[key] = code_digest(model, [_draws(key, model.sample, (scenario.slots, columns))])
    if not isinstance(scenario.harvester, str):
        digests["harvester"] = code_digest(scenario.harvester, [scenario.constants.curve])
    if scenario.constants.own_link:
        digests["forwarding"] = link_digest(scenario.constants, typical_channel(scenario))
    if isinstance(utility, Own):
        digests["utility"] = utility_digest(scenario.constants, utility)
    return digests
