"""What a user's model was trained on, as far as its spaces and its last observation tell."""

import math
from typing import NamedTuple

import numpy as np
from gymnasium.spaces import Box, Discrete, Space

from ...envs import InputError, Scenario, make_action_mode
from ...envs.core import MAX_LOOKAHEAD
from ...envs.observations import relays_differ
from ...envs.system.utility import MIN, SUM, Utility
from ..layout import Layout

MAX_FRAMES = 1000
_ROUNDING = 1e-4  # well above float32's


class ModelInputs(NamedTuple):
    """A model's input: the last `frames` observations, oldest first, each in this `layout`."""

    frames: int
    layout: Layout


class Outputs(NamedTuple):
    """A model's action mode. Only a priced action depends on the utility."""

    mode: str
    utility: Utility = SUM


def input_readings(
    space: Space, scenario: Scenario, relays: int, frames: int | None, lookahead: int | None
) -> list[ModelInputs]:
    """Each way to fill an observation space with so many relays that agrees with the options, fewest frames first."""
    shape = space.shape or ()
    size, readings = math.prod(shape), []
    counts = {1: range(1, MAX_FRAMES + 1), 2: shape[:1]}.get(len(shape), ())
    for count in (count for count in counts if frames in (None, count) and size % count == 0):
        for traits in (False, True):
            least = Layout(relays, 0, traits, scenario.constants.hears_directly)
            ahead, spare = divmod(size // count - least.size, least.size_per_slot_ahead)
            if not spare and 0 <= ahead <= MAX_LOOKAHEAD and lookahead in (None, ahead):
                readings.append(ModelInputs(count, least._replace(lookahead=ahead)))
    return [each for each in readings if each.layout.traits == relays_differ(scenario)] or readings


def output_readings(space: Space, scenario: Scenario, mode: str | None, utility: Utility) -> list[Outputs]:
    """Each action mode whose space is like this one, or only the given `mode`. The env's default comes first."""
    if isinstance(space, Discrete):
        fits = mode in (None, "discrete") and make_action_mode("discrete", scenario).space == space
        return [Outputs("discrete")] if fits else []
    if not isinstance(space, Box):
        return []
    modes = [mode] if mode else ["scaled", "priced"] if space.low.min() < 0 else ["physical"]
    # A priced action's size tells only whether the least slot counts. The given utility is taken if it fits.
    priced = {each.least_counts: each for each in (SUM, MIN, utility)}.values()
    readings = [Outputs(name, each) for name in modes for each in (priced if name == "priced" else [SUM])]
    return [each for each in readings if make_action_mode(each.mode, scenario, each.utility).space.shape == space.shape]


def has_other_bounds(space: Space, scenario: Scenario, outputs: Outputs) -> bool:
    """Whether a Box differs in its limits from the mode's, as a wrapper that rescales actions would make it."""
    own = make_action_mode(outputs.mode, scenario, outputs.utility).space
    if not isinstance(space, Box) or not isinstance(own, Box):
        return False
    return not np.allclose([space.low, space.high], [own.low, own.high], rtol=_ROUNDING, atol=0)


def were_changed(last_inputs: object) -> bool:
    """Whether a model's last inputs [env, ...] cannot be the env's: in [-1, 1], ending with sine, cosine and a rate."""
    if not isinstance(last_inputs, np.ndarray):
        return False
    sine, cosine = last_inputs.reshape(len(last_inputs), -1)[:, -3:-1].T
    return bool(abs(last_inputs).max() > 1 + _ROUNDING or abs(sine**2 + cosine**2 - 1).max() > _ROUNDING)


def misfit(name: str, kind: str, space: Space, needed: str) -> InputError:
    """The error for a space that no reading fits."""
    shown = f"of shape {space.shape}" if isinstance(space, Box) else f"in {space!s:.60}"
    return InputError(f"{name} was trained for {kind} {shown}: {needed}")
