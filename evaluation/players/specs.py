"""Which policies the user asks for: `source[,key=value...]` texts, or objects from Python."""

import glob
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ... import baselines
from ...agents.experiment_folder import EXPERIMENT_FILE
from ...baselines.causal.registry import RULE_NAMES
from ...envs.exchange.schedules import is_schedule_file
from ...envs.scenarios.scenario_file import parse_value
from ...support.errors import InputError, check_choice, is_sequence, unknown
from ...support.own_code import IMPORT_PATH

PRETRAINED = "pretrained"
BEST_KNOWN = "best-known"
PLANS = ("truth", "forecast")

Options = dict[str, Any]  # whatever the user wrote, for a function that checks it

_OPTION_START = re.compile(r",(?=\s*[\w-]+\s*=)")


@dataclass(frozen=True)
class Spec:
    """One policy, not yet built.

    Attributes:
        kind: `solver`, `rule`, `agent` (pretrained, a run folder or a zip), `schedules` (a file of them), `callable`
            (by import path) or `object`.
        pool: the label under which it is pooled with other training seeds, or empty.
        given: the user's own object, for that kind.
        by_point: what stands for it at each point of a sweep, if that differs from point to point.
    """

    label: str
    kind: str
    source: str
    options: Options = field(default_factory=dict)
    pool: str = ""
    given: object = None
    by_point: tuple["Spec", ...] = ()

    def at(self, point: int) -> "Spec":
        """The policy at a point of the sweep."""
        return self.by_point[point] if self.by_point else self

    @property
    def own(self) -> bool:
        """Whether it is the user's code or file, and no part of ehrelay."""
        return self.kind not in ("rule", "solver") and (self.kind, self.source) != ("agent", PRETRAINED)


def with_options(policy: object, **options: object) -> Spec:
    """Give an object the options that follow the commas of a `--policies` entry.

    Args:
        policy: a function, class, model or solver, or a text as `--policies` takes it.
        **options: such as `offline=True`, `plan_on="forecast"`, `lookahead=2`, or the policy's own.

    Returns:
        What `evaluate`, `run_policy` and `make_policy` take as a policy.

    Example:
        >>> def silent(instance, utility, seed): ...
        >>> with_options(silent, offline=True).label
        'silent,offline=True'
    """
    spec = parse_spec(policy)
    label, pool = str(options.pop("label", "")), str(options.pop("pool", spec.pool))
    label = label or ",".join([spec.label, *(f"{key}={value}" for key, value in options.items())])
    spec = replace(spec, label=label, pool=pool, options=spec.options | options)
    _check_options(spec)
    return spec


def parse_spec(policy: object) -> Spec:
    """From a text or a path as `--policies` takes it, or from the user's object."""
    if isinstance(policy, Spec):
        return policy
    if isinstance(policy, os.PathLike):
        policy = os.fspath(policy)
    if not isinstance(policy, str):
        name = getattr(policy, "__name__", type(policy).__name__)
        return Spec(name, "object", name, given=policy)
    source, *settings = _split(policy)
    written: dict[str, str] = {}
    for setting in settings:
        key, _, value = (part.strip() for part in setting.partition("="))
        if (key := key.lower().replace("-", "_")) in written or not value:
            raise InputError(f"the policy {policy!r} is not allowed: give {key} one value")
        written[key] = value
    label, pool = written.pop("label", ""), written.pop("pool", "")
    label = label or ",".join([source, *(f"{key}={value}" for key, value in written.items())])
    options = {key: _option_value(value) for key, value in written.items()}
    spec = Spec(label, _kind(source), source, options, pool)
    _check_options(spec)
    return spec


def _split(policy: str) -> list[str]:
    return [policy] if os.path.exists(policy) else _OPTION_START.split(policy.strip())


def _option_value(written: str) -> object:
    return parse_value(written.lower() if written.lower() in ("true", "false") else written)


def _kind(source: str) -> str:
    names = [*RULE_NAMES, PRETRAINED, *baselines.SOLVERS, BEST_KNOWN]
    if source in baselines.SOLVERS or source == BEST_KNOWN:
        return "solver"
    if source in RULE_NAMES:
        return "rule"
    if is_schedule_file(source):
        return "schedules"
    if source == PRETRAINED or os.path.exists(source):
        return "agent"
    if IMPORT_PATH.fullmatch(source):
        return "callable"
    if "," in source and source.partition(",")[0] in names:
        raise InputError(f"the policy {source!r} is not allowed: put spaces between policies, and options as key=value")
    raise unknown(
        "policy", source, [*names, "or an existing run folder, .zip or file of schedules, or module:callable"]
    )


def _check_options(spec: Spec) -> None:
    """Other policies check their own options when they are built."""
    options = dict(spec.options)
    if spec.source in (PRETRAINED, BEST_KNOWN) and not spec.own and options:
        raise unknown(f"option of {spec.source}", next(iter(options)), ["label", "pool"])
    if spec.kind == "solver" and spec.source != BEST_KNOWN:
        check_choice("plan_on", options.pop("plan_on", PLANS[0]), PLANS)
        baselines.check_options(spec.source, options)


def _expand(policy: object) -> list[Spec]:
    """A pattern such as `runs/ppo-*,pool=PPO` stands for each path that matches."""
    if isinstance(policy, str):
        source, *settings = _split(policy)
        if not os.path.exists(source) and (paths := sorted(glob.glob(source))):
            return [parse_spec(",".join([path, *settings])) for path in paths]
    return [parse_spec(policy)]


def parse_specs(policies: object) -> list[Spec]:
    """From a list of policies, or a mapping from label to a policy or to a list of them to pool."""
    specs: list[Spec] = []
    if isinstance(policies, Mapping):
        for label, entry in policies.items():
            members = [spec for each in _listed(entry) for spec in _expand(each)]
            if len(members) == 1:
                specs.append(replace(members[0], label=str(label)))
            else:
                specs += [replace(spec, label=f"{label} #{i}", pool=str(label)) for i, spec in enumerate(members)]
    else:
        specs = [spec for each in _listed(policies) for spec in _expand(each)]
    if not specs:
        raise InputError(f"policies = {policies!r} is not allowed: name at least one")
    check_labels(specs)
    return specs


def check_labels(specs: list[Spec]) -> list[str]:
    """The labels of the policies and of their pools, which must all differ."""
    labels = [spec.label for spec in specs] + sorted({spec.pool for spec in specs} - {""})
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(f"two policies are called {label!r}: tell them apart with label=, or pool them with pool=")
        if not label.strip() or not label.isprintable():
            raise InputError(f"label = {label!r} is not allowed: use one line of printable text")
    return labels


def _listed(entry: object) -> Iterable[object]:
    return entry if is_sequence(entry) else [entry]


def run_folder(spec: Spec) -> Path | None:
    """The folder that the user named, if the policy is one."""
    return Path(spec.source) if spec.kind == "agent" and spec.own and Path(spec.source).is_dir() else None


def experiment_folder(spec: Spec) -> Path | None:
    """The same, if it holds a whole experiment."""
    return folder if (folder := run_folder(spec)) and (folder / EXPERIMENT_FILE).is_file() else None
