"""Which policies the user asks for: `source[,key=value...]` texts, or objects from Python."""

import glob
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

from ..support.errors import InputError, is_sequence, unknown
from ..support.typed_toml import parse_value
from .players.specs import AgentSpec, CodeSpec, ObjectSpec, RuleSpec, SolverSpec, Spec
from .relay.specs import BestKnownSpec, PretrainedSpec, SchedulesSpec

# A text names the first kind that takes it.
_KINDS = (RuleSpec, PretrainedSpec, SolverSpec, BestKnownSpec, SchedulesSpec, AgentSpec, CodeSpec)
_OPTION_START = re.compile(r",(?=\s*[\w-]+\s*=)")


def _label(kind: type[Spec], start: str, options: Mapping[str, object]) -> str:
    """With the options, but for an agent's learner, which follows from its folder."""
    shown = {key: value for key, value in options.items() if (kind, key) != (AgentSpec, "learner")}
    return ",".join([start, *(f"{key}={getattr(value, '__name__', value)}" for key, value in shown.items())])


def with_options(policy: object, **options: object) -> Spec:
    """Give an object the options that follow the commas of a `--policies` entry.

    Args:
        policy: a function, class, model or solver, or a text as `--policies` takes it.
        **options: such as `offline=True`, `plan_on="forecast"`, `lookahead=2`, `wrapper=Mine`, or the policy's own.

    Returns:
        What `evaluate`, `run_policy` and `make_policy` take as a policy.

    Example:
        >>> def silent(instance, utility, seed): ...
        >>> with_options(silent, offline=True).label
        'silent,offline=True'
    """
    spec = parse_spec(policy)
    label, pool = str(options.pop("label", "")), str(options.pop("pool", spec.pool))
    label = label or _label(type(spec), spec.label, options)
    return replace(spec, label=label, pool=pool, options=spec.options | options)


def parse_spec(policy: object) -> Spec:
    """From a text or a path as `--policies` takes it, or from the user's object."""
    if isinstance(policy, Spec):
        return policy
    if isinstance(policy, os.PathLike):
        policy = os.fspath(policy)
    if not isinstance(policy, str):
        name = getattr(policy, "__name__", type(policy).__name__)
        return ObjectSpec(name, name, given=policy)
    source, *settings = _split(policy)
    written: dict[str, str] = {}
    for setting in settings:
        key, _, value = (part.strip() for part in setting.partition("="))
        if (key := key.lower().replace("-", "_")) in written or not value:
            raise InputError(f"the policy {policy!r} is not allowed: give {key} one value")
        written[key] = value
    label, pool = written.pop("label", ""), written.pop("pool", "")
    options = {key: _option_value(value) for key, value in written.items()}
    kind = _kind(source)
    return kind(label or _label(kind, source, written), source, options, pool)


def _split(policy: str) -> list[str]:
    return [policy] if os.path.exists(policy) else _OPTION_START.split(policy.strip())


def _option_value(written: str) -> object:
    return parse_value(written.lower() if written.lower() in ("true", "false") else written)


def _kind(source: str) -> type[Spec]:
    for kind in _KINDS:
        if kind.is_named_by(source):
            return kind
    names = list(dict.fromkeys(name for kind in _KINDS for name in kind.names()))
    if "," in source and source.partition(",")[0] in names:
        raise InputError(f"the policy {source!r} is not allowed: put spaces between policies, and options as key=value")
    raise unknown(
        "policy", source, [*names, "or an existing run folder, .zip or file of schedules, or module:callable"]
    )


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
