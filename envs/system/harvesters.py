"""RF harvesters: watts out for watts in. The physics reads each as a `curve`, an array that starts with its kind."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ...support.errors import InputError, check_choice, check_number
from ...support.jit import tight_kernel

LINEAR, SATURATING, LOGISTIC, TABLE = 0.0, 1.0, 2.0, 3.0

# Input powers at which a curve is checked, and at which a user's harvester is sampled: 1 pW to 100 W.
INPUT_GRID_W = np.logspace(-12, 2, 14 * 100 + 1)


@runtime_checkable
class Harvester(Protocol):
    """A user's own harvester, for the scenario key `harvester`.

    It is sampled once, at 100 points a decade from 1 pW to 100 W, and the physics interpolates linearly.
    """

    def output_w(self, input_w: np.ndarray) -> np.ndarray:
        """The watts harvested for each of `input_w`, in the same shape. None may exceed its input."""


@tight_kernel
def harvest_w(curve: np.ndarray, input_w: float) -> float:
    """h: the watts that a harvester gives for `input_w`."""
    kind = curve[0]
    if kind == LINEAR:
        return curve[1] * input_w
    if kind == SATURATING:
        return curve[1] * min(input_w, curve[3]) if input_w >= curve[2] else 0.0
    if kind == LOGISTIC:
        # The logistic, shifted and scaled to pass through the origin, in a form that does not cancel.
        return curve[1] * -math.expm1(-curve[2] * input_w) / (1.0 + math.exp(curve[2] * (curve[3] - input_w)))
    points = (curve.size - 1) // 2
    if input_w >= curve[points]:
        return curve[2 * points]
    low, high = 1, points
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if curve[middle] <= input_w else (low, middle)
    share = (input_w - curve[low]) / (curve[high] - curve[low])
    return curve[points + low] + share * (curve[points + high] - curve[points + low])


@tight_kernel
def most_harvest_w(curve: np.ndarray, input_w: float) -> float:
    """The most that any input up to `input_w` gives. Only a table can fall as its input rises."""
    most_w = harvest_w(curve, input_w)
    if curve[0] == TABLE:
        points = (curve.size - 1) // 2
        for point in range(1, points + 1):
            if curve[point] >= input_w:
                break
            most_w = max(most_w, curve[points + point])
    return most_w


@tight_kernel
def _harvest_all(curve: np.ndarray, input_w: np.ndarray, output_w: np.ndarray) -> None:
    for i in range(input_w.size):
        output_w[i] = harvest_w(curve, input_w[i])


def curve_output_w(curve: np.ndarray, input_w: np.ndarray) -> np.ndarray:
    """`harvest_w` over an array."""
    flat = np.array(input_w, dtype=float).ravel()
    output = np.empty_like(flat)
    _harvest_all(curve, flat, output)
    return output.reshape(np.shape(input_w))


def most_output_w(curve: np.ndarray, input_w: np.ndarray) -> np.ndarray:
    """`most_harvest_w` over an array."""
    if curve[0] != TABLE:
        return curve_output_w(curve, input_w)
    knots_w, outputs_w = curve[1:].reshape(2, -1)
    passed = np.searchsorted(knots_w, input_w, side="right") - 1
    return np.maximum(curve_output_w(curve, input_w), np.maximum.accumulate(outputs_w)[passed])


def best_input_w(curve: np.ndarray, input_w: np.ndarray) -> np.ndarray:
    """The input up to `input_w` that gives `most_output_w`: `input_w` itself, unless a table falls before it."""
    if curve[0] != TABLE:
        return input_w
    knots_w, outputs_w = curve[1:].reshape(2, -1)
    is_record = outputs_w >= np.maximum.accumulate(outputs_w)
    peak = np.searchsorted(knots_w[is_record], input_w, side="right") - 1
    higher = outputs_w[is_record][peak] > curve_output_w(curve, input_w)
    return np.where(higher, knots_w[is_record][peak], input_w)


def _refuse_gain(input_w: np.ndarray, output_w: np.ndarray, what: str) -> None:
    worst = int(np.argmax(output_w / np.maximum(input_w, 1e-300)))
    if output_w[worst] > input_w[worst] * (1 + 1e-12):
        raise InputError(
            f"{what} gives out {output_w[worst]:.3g} W for {input_w[worst]:.3g} W in: "
            "use parameters whose output never exceeds the input"
        )


@dataclass(frozen=True)
class SaturatingHarvester:
    """Nothing below the sensitivity, `rf_efficiency` up to the saturation input, and flat beyond it."""

    sensitivity_w: float
    saturation_w: float

    def __post_init__(self) -> None:
        check_number("sensitivity_w", self.sensitivity_w)
        check_number("saturation_w", self.saturation_w, self.sensitivity_w, above=True)

    def curve(self, rf_efficiency: float) -> np.ndarray:
        """As `harvest_w` reads it."""
        return np.array([SATURATING, rf_efficiency, self.sensitivity_w, self.saturation_w])


@dataclass(frozen=True)
class LogisticHarvester:
    """`max_w · (1 − exp(−a·x)) / (1 + exp(−a·(x − b)))`, with steepness a and midpoint b."""

    max_w: float
    steepness_per_w: float
    midpoint_w: float

    def __post_init__(self) -> None:
        check_number("logistic_max_w", self.max_w, above=True)
        check_number("logistic_steepness_per_w", self.steepness_per_w, above=True)
        check_number("logistic_midpoint_w", self.midpoint_w)
        inputs = self.max_w * np.logspace(-12, 0, 24001)  # the output stays below max_w, so no larger input can gain
        what = (
            f"the harvester with logistic_max_w = {self.max_w:g}, logistic_steepness_per_w = "
            f"{self.steepness_per_w:g} and logistic_midpoint_w = {self.midpoint_w:g}"
        )
        _refuse_gain(inputs, curve_output_w(self.curve(1.0), inputs), what)

    def curve(self, rf_efficiency: float) -> np.ndarray:
        """As `harvest_w` reads it."""
        return np.array([LOGISTIC, self.max_w, self.steepness_per_w, self.midpoint_w])


@dataclass(frozen=True, repr=False)
class TableHarvester:
    """Straight lines between measured points, from the origin, and flat after the last.

    Attributes:
        inputs_w: the measured input powers, positive and rising.
        outputs_w: the power harvested at each.
    """

    inputs_w: tuple[float, ...]
    outputs_w: tuple[float, ...]

    def __post_init__(self) -> None:
        for name in ("inputs_w", "outputs_w"):
            if not isinstance(getattr(self, name), Iterable):
                raise InputError(f"harvester {name} is not allowed: use a list of numbers")
            object.__setattr__(self, name, tuple(check_number(f"harvester {name}", x) for x in getattr(self, name)))
        inputs, outputs = np.array(self.inputs_w), np.array(self.outputs_w)
        if not inputs.size or inputs.shape != outputs.shape or (np.diff(inputs, prepend=0.0) <= 0).any():
            raise InputError("harvester inputs_w must be positive and rising, with one of outputs_w for each")
        _refuse_gain(inputs, outputs, "the harvester")

    @classmethod
    def sampled(cls, harvester: Harvester) -> "TableHarvester":
        """The table of a user's own `harvester`."""
        outputs = np.asarray(harvester.output_w(INPUT_GRID_W.copy()), dtype=float)
        return cls(tuple(INPUT_GRID_W.tolist()), tuple(outputs.ravel().tolist()))

    def curve(self, rf_efficiency: float) -> np.ndarray:
        """As `harvest_w` reads it."""
        return np.array([TABLE, 0.0, *self.inputs_w, 0.0, *self.outputs_w])


NonlinearHarvester = SaturatingHarvester | LogisticHarvester | TableHarvester
_KINDS: dict[str, type[NonlinearHarvester]] = {
    "saturating": SaturatingHarvester,
    "logistic": LogisticHarvester,
    "table": TableHarvester,
}


def harvester_to_dict(harvester: NonlinearHarvester) -> dict[str, Any]:
    """As an instance file holds it."""
    return {"kind": next(name for name, cls in _KINDS.items() if isinstance(harvester, cls)), **asdict(harvester)}


def harvester_from_dict(data: Mapping[str, Any]) -> NonlinearHarvester:
    """The inverse of `harvester_to_dict`."""
    try:
        values = dict(data)
        return _KINDS[check_choice("harvester kind", values.pop("kind", None), _KINDS)](**values)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"harvester is not valid: {error}") from None
