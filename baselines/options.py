"""The options of solvers and rules, and their checks."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from ..support.errors import Check, check_integer, check_number, unknown


def count(low: int = 1, high: float = 1e9) -> Check:
    """The check of a whole number in a range."""
    return partial(check_integer, low=low, high=high)


share: Check = partial(check_number, low=0.0, high=1.0)


def checked(owner: str, options: Mapping[str, Any], checks: Mapping[str, Check]) -> dict[str, Any]:
    """The options that are set, each checked."""
    for key in options:
        if key not in checks:
            raise unknown(f"option of {owner}", key, checks or ["none"])
    return {key: checks[key](key, value) for key, value in options.items() if value is not None}
