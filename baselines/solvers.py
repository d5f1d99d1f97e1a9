"""The offline solvers by name: each is a selection search over an inner solver."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..envs import InputError, Instance, Scenario, Schedule
from ..envs.scenarios.own_digests import typical_channel
from ..envs.system.capabilities import NEEDS, Setup, unmet
from ..envs.system.instance import as_array
from ..envs.system.probes import check_slots_independent
from ..envs.system.utility import Utility, UtilityLike
from ..support.errors import Check, check_choice, check_integer, check_number
from ..support.libraries import require
from ..support.unset import DEFAULT_UTILITY
from .clock import Clock
from .idle_options import idle_notes
from .inner.choice import INNER_SOLVERS, best_scorer, make_scorer
from .inner.gp import BACKENDS
from .inner.problem import Plan, Problem, Variant
from .inner.scorer import Scorer, Selection
from .options import checked, count, share
from .search.bpso import bpso
from .search.ending import Ending
from .search.exhaustive import check_exhaustive, exhaustive
from .search.local import one_relay_per_slot
from .solution import NOT_MONOTONE, Solution

SOLVERS = ("bpso-gp", "bb-gp", "bpso-dual", "bb-dual", "exhaustive-gp", "certified", "bpso-grid", "exhaustive-grid")
"""The methods that `solve` takes. `certified` and those that end in `-grid` serve every link and utility."""

_VARIANT: dict[str, Check] = {key.name: lambda _, value: value for key in fields(Variant)}  # Variant checks them
_INNER: dict[str, dict[str, Check]] = {
    "gp": {**_VARIANT, "backend": partial(check_choice, allowed=BACKENDS)},
    "dual": _VARIANT,
    "grid": _VARIANT,
    "": {},
}
_SEARCH: dict[str, dict[str, Check]] = {
    "bpso": {"particles": count(1, 10_000), "rounds": count(1, 1e6), "stall_rounds": count()},
    "bb": {"node_limit": count()},
    "exhaustive": {},
    "certified": {"target_gap": share, "work_limit": count()},
}


def check_options(method: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Check the options of `solve` without solving.

    Args:
        method: one of `SOLVERS`.
        options: that method's options, by name.

    Returns:
        Those that are not None, as the solver takes them. Raises `InputError` for any other.
    """
    search, _, inner = check_choice("method", method, SOLVERS).partition("-")
    settings = checked(method, options, {**_SEARCH[search], **_INNER[inner], "time_limit_s": check_number})
    _take_variant(dict(settings))
    return settings


def _take_variant(settings: dict[str, Any]) -> Variant:
    return Variant(**{key: settings.pop(key) for key in _VARIANT if key in settings})


def _check_inner(inner: str, system: Scenario | Instance, utility: Utility, asked: str, general: str) -> None:
    """Refuse an inner solver that cannot serve. The last two are the words for it, and for what to use instead."""
    check_slots_independent(system.constants, typical_channel(system), utility)
    if inner in NEEDS and (lacking := unmet(inner, Setup(system.constants, system.relays, utility))):
        raise InputError(f"{asked} needs {lacking}: use {general}, which serves any link and utility")


def check_support(method: str, system: Scenario | Instance, utility: UtilityLike = DEFAULT_UTILITY) -> None:
    """Check, without solving, that a method can serve a system under a utility.

    Args:
        method: one of `SOLVERS`.
        system: a scenario or an instance.
        utility: a name, or an `OwnUtility`.

    Raises:
        InputError: with what the method needs, and one that serves.
    """
    search, _, inner = check_choice("method", method, SOLVERS).partition("-")
    general = f"{search}-grid or certified" if f"{search}-grid" in SOLVERS else "certified"
    _check_inner(inner, system, Utility.of(utility, system.constants), method, general)
    if search == "exhaustive":
        check_exhaustive(method, system.slots, system.relays)


def _take_scorer(instance: Instance, utility: Utility, inner: str, settings: dict[str, Any]) -> Scorer:
    """The scorer with that inner solver, or with the best if none is named. Its options leave `settings`."""
    if settings.get("backend") == "cvxpy":
        require('backend = "cvxpy"', "cvxpy")
    clock = Clock(settings.pop("time_limit_s", None))
    if not inner:
        return best_scorer(instance, utility, clock)
    own = {key: settings.pop(key) for key in ("exact", "backend") if key in settings}
    return make_scorer(instance, utility, inner, clock, variant=_take_variant(settings), **own)


def _search(name: str) -> Callable[..., Ending]:
    """The searches that need HiGHS are imported on first use."""
    if name in ("bb", "certified"):
        require("a proven bound", "highspy")
    if name == "bb":
        from .search.branch_and_bound import branch_and_bound

        return branch_and_bound
    if name == "certified":
        from .search.certified import certified

        return certified
    return {"bpso": bpso, "exhaustive": exhaustive}[name]


def _why_zero(problem: Problem, plan: Plan, ending: Ending) -> str:
    """Under `min`, one slot that carries nothing makes the utility 0: say which, and why."""
    if not problem.utility.least_counts or plan.utility_bps > 0:
        return ""
    never_served = problem.dead_slots(np.ones(problem.shape, bool))
    is_monotone = problem.instance.constants.monotone and NOT_MONOTONE not in ending.note
    if never_served.any() and is_monotone:  # of any other link, nothing is sure
        b = never_served.argmax()
        if not problem.units.power_w[b].any():
            return f"min is 0 for every schedule: no relay can have stored enough to pay for slot {b}"
        return f"min is 0 for every schedule: in slot {b} no relay that can pay has a link to both terminals"
    if plan.selected.any() and problem.dead_slots(plan.selected).any():
        return f"min is 0: no relay is selected and paid for in slot {problem.dead_slots(plan.selected).argmax()}"
    unpaid = problem.dead_slots(problem.repair(one_relay_per_slot(problem)))
    hint = f" (with one relay a slot, nobody can pay for slot {unpaid.argmax()})" if unpaid.any() else ""
    if ending.upper_bound_bps == 0:
        return f"min is 0 for every schedule: none that the relays can pay for serves all slots{hint}"
    return f"min is 0: no schedule was found that serves every slot{hint}"


def _solution(scorer: Scorer, plan: Plan, ending: Ending, option_notes: list[str]) -> Solution:
    problem = scorer.problem
    history = scorer.history
    history.seconds = scorer.clock.elapsed_s
    # Without a bound, nothing else would show that the best schedule may be among those that were never tried.
    omitted = problem.omitted() if ending.upper_bound_bps is None else ""
    notes = (
        _why_zero(problem, plan, ending),
        ending.note,
        *option_notes,
        omitted and f"this inner solver leaves out {omitted}: grid and certified do not",
        history.fallbacks and f"{history.fallbacks} GPs fell back on cvxpy",
        history.failures and f"{history.failures} GPs or linear programs failed",
    )
    note = "; ".join(part for part in notes if part)
    bound_bps = None if ending.upper_bound_bps is None else float(ending.upper_bound_bps)
    finished = bool(ending.finished) and not omitted
    return Solution(Schedule.from_outcome(plan.outcome), plan.utility_bps, bound_bps, finished, history, note)


def solve(
    instance: Instance,
    method: str = "bpso-gp",
    utility: UtilityLike = DEFAULT_UTILITY,
    seed: int = 0,
    time_limit_s: float | None = None,
    **options: Any,
) -> Solution:
    """Plan a whole episode with knowledge of all its slots. Without a time limit, the result is repeatable.

    Args:
        instance: the episode.
        method: one of `SOLVERS`. "bpso-gp" is the paper's, and "certified" the best, with a proven bound.
        utility: "sum", "min", "throughput", or an `OwnUtility`; by default the scenario's.
        seed: of the search.
        time_limit_s: after it the best schedule so far is returned, with a bound that still holds.
        **options: the method's own; docs/solvers.md lists them.

    Returns:
        The schedule, the utility of its replay in bit/s, and any proven bound.

    Example:
        >>> instance = Scenario.load("zigbee").replace(slots=4).sample(seed=7)
        >>> best = solve(instance, "certified")
        >>> solve(instance, "bpso-gp").utility_bps <= best.upper_bound_bps, best.gap < 0.001
        (True, True)
    """
    settings = check_options(method, {**options, "time_limit_s": time_limit_s})
    seed = check_integer("seed", seed)
    if not isinstance(instance, Instance):
        raise InputError(f"instance is a {type(instance).__name__}: use Scenario.sample or Instance.load")
    utility = Utility.of(utility, instance.constants)
    check_support(method, instance, utility)
    option_notes = idle_notes(method, settings, instance, utility)
    search_name, _, inner = method.partition("-")
    search = _search(search_name)  # before the clock starts, which would count the imports
    scorer = _take_scorer(instance, utility, inner, settings)
    ending = search(scorer, np.random.default_rng(seed), **settings)
    return _solution(scorer, scorer.best, ending, option_notes)


def solve_selection(
    instance: Instance,
    selected: ArrayLike,
    utility: UtilityLike = DEFAULT_UTILITY,
    *,
    inner: str = "gp",
    exact: bool = False,
    **options: Any,
) -> Solution:
    """The inner problem alone: the best splits and powers for a selection.

    Args:
        instance: the episode.
        selected: [slot, relay] of 0 and 1. Relays that could not pay even with no power are dropped from it.
        utility: "sum", "min", "throughput", or an `OwnUtility`; by default the scenario's.
        inner: "gp" for geometric programming, "dual", or "grid", which alone serves every link and utility.
        exact: keep the noise term that the paper's GP drops.
        **options: `time_limit_s`, the restricted variants and, for the GP, `backend` (docs/solvers.md).

    Returns:
        The schedule and the utility of its replay in bit/s, with no bound.

    Example:
        >>> instance = Scenario.load("zigbee").sample(seed=7)
        >>> in_turn = np.eye(3)[np.arange(8) % 3]
        >>> bool((solve_selection(instance, in_turn).schedule.selected == in_turn).all())
        True
    """
    check_choice("inner", inner, INNER_SOLVERS)
    settings = checked("solve_selection", options, {**_INNER[inner], "time_limit_s": check_number})
    asked = as_array("selected", selected, (instance.slots, instance.relays))
    if (asked != (asked > 0)).any():
        raise InputError("selected is not allowed: use 0 or 1 for each [slot, relay]")
    if exact and (inner == "dual" or settings.get("fixed_power")):
        raise InputError("exact = True is not allowed with the dual method or fixed_power: use the GP with free power")
    utility = Utility.of(utility, instance.constants)
    _check_inner(inner, instance, utility, f'inner = "{inner}"', 'inner = "grid"')
    option_notes = idle_notes("solve_selection", settings, instance, utility)
    if exact and inner == "grid":
        option_notes.append("the option exact has no effect with the grid, which leaves out no noise")
    scorer = _take_scorer(instance, utility, inner, settings | {"exact": exact})
    problem = scorer.problem
    repaired = problem.repair(asked > 0)
    if not repaired.any() or problem.dead_slots(repaired).any():
        plan = problem.replay(problem.least_spending(repaired))
    else:
        plan = scorer.solve(Selection(repaired))
    return _solution(scorer, plan, Ending(finished=not scorer.clock.expired), option_notes)
