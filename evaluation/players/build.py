"""From a spec to what plays episodes: a `Planner`, which sees the future, or a causal `Policy`."""

import warnings

from ... import agents, baselines
from ...agents.loading import ModelNote
from ...agents.pretrained.choice import pretrained_agent
from ...baselines import Policy
from ...envs import InputError, Scenario
from ...envs.system.utility import Utility, UtilityLike
from ...support.errors import is_sequence
from .own_policies import own_player
from .planners import BestKnown, Planner, Solver
from .specs import BEST_KNOWN, Spec

Player = Planner | Policy


def make_player(spec: Spec, scenario: Scenario, utility: UtilityLike, progress: bool = True) -> Player:
    """Of any kind but a file of schedules, which needs the episodes. `player_notes` has what the user must be told."""
    utility = Utility.of(utility).given  # as a user's own code is handed it
    if spec.kind == "solver" and spec.source == BEST_KNOWN:
        return BestKnown()
    if spec.kind == "solver":
        options = dict(spec.options)
        on_forecast = options.pop("plan_on", None) == "forecast"
        return Solver(spec.source, baselines.check_options(spec.source, options), on_forecast=on_forecast)
    if spec.kind == "rule":
        return baselines.make_rule(spec.source, scenario, utility, **spec.options)
    if spec.kind == "agent" and not spec.own:
        return pretrained_agent(scenario, utility, progress=progress)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelNote)
        if spec.kind == "agent":
            if "utility" in spec.options:
                raise InputError(f"utility is no option of {spec.source}: it is that of the whole evaluation")
            return agents.load_agent(spec.source, scenario, utility, **spec.options)
        return own_player(spec, scenario, utility)


def player_notes(player: Player) -> list[str]:
    """What a model says of how it is played, such as that its shape allows two readings."""
    notes = getattr(player, "notes", ())
    return [note for note in notes if isinstance(note, str)] if is_sequence(notes) else []
