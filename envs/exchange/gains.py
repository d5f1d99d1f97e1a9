"""Finding gains among a file's variables, and turning coefficients and decibels into power gains."""

import numpy as np

from ...support.errors import InputError
from .variables import Variables, bare

UNITS = ("power", "amplitude", "db", "loss-db")

_MARKS = ("g", "gain", "gains", "h", "channel")  # those from "h" on may be coefficients
_LINKS = {
    "g1": ("1", "sr", "s1r", "rs1", "s1", "ar", "ra"),
    "g2": ("2", "rd", "s2r", "rs2", "s2", "br", "rb"),
    "relay_gains": ("rr",),
    "direct_gains": ("sd", "direct", "s1s2"),
    "gains": ("",),
}
_PARTS = (("re", "im"), ("real", "imag"))
_LEAST_LOSS_DB = 3.0  # negative values that are mostly nearer to 0 look like real coefficients


def _spellings(name: str) -> list[list[str]]:
    """Groups of `bare` names for one of our arrays, the surest first."""
    others = [mark + link for mark in _MARKS for link in _LINKS.get(name, ())]
    others += {"relay_gains": ["g", "relaygain"], "direct_gains": ["directgain"], "gains": ["arr0"]}.get(name, [])
    ends = ("db", "linear", *(real for real, _ in _PARTS))
    in_db = [f"{mark}db{name[1]}" for mark in _MARKS if name in ("g1", "g2")]  # from a column with `terminal`
    return [[bare(name)], others, [stem + end for stem in (bare(name), *others) for end in ends] + in_db]


def find_gains(variables: Variables, name: str) -> str | None:
    """The file's name for one of our arrays of gains."""
    found = variables.find(_spellings(name), "channels_names")
    return None if name == "relay_gains" and found and found.rpartition(".")[2] == "g" else found  # the model's is G


def imaginary_part(variables: Variables, found: str) -> str | None:
    """The variable `x_im` beside `x_re`."""
    partners = [bare(found).removesuffix(real) + imaginary for real, imaginary in _PARTS if bare(found).endswith(real)]
    partner = variables.find([partners], "channels_names")
    if partners and (partner is None or variables[partner].shape != variables[found].shape):
        raise InputError(f"{found} has no imaginary part of the same shape: add it")
    return partner


def _unit_shown(name: str, values: np.ndarray, renamed: bool, exported: bool) -> str:
    """The unit that the name and the values leave no doubt about."""
    low, high = float(values.min(initial=np.inf)), float(values.max(initial=-np.inf))
    if "db" in bare(name):
        if low < 0:
            return "db"
        doubt = "is in dB and never negative, like a path loss"
    elif low < 0:
        if high <= 0 and np.median(values[values < 0]) < -_LEAST_LOSS_DB:
            return "db"
        doubt = f"runs from {low:g} to {high:g}, so it could be in dB or hold real coefficients"
    elif high > 1 and not exported:
        doubt = f"reaches {high:g}, but a power gain is at most 1, so it could be a loss in dB, or lack the path loss"
    elif bare(name).startswith(_MARKS[_MARKS.index("h") :]) and not renamed and high > 0:
        doubt = "is real, so it could hold amplitudes |h| or power gains |h|²"
    else:
        return "power"
    raise InputError(f"{name} {doubt}: set channels_unit to {', '.join(UNITS[:-1])} or {UNITS[-1]}")


def power_gains(name: str, values: np.ndarray, unit: str, renamed: bool, exported: bool) -> np.ndarray:
    """Power gains from a file's values.

    Args:
        name: of the variable.
        values: complex coefficients, or real values in `unit`. NaN stays NaN.
        unit: one of `UNITS`, or empty for the one that the file shows.
        renamed: whether the user said that this variable holds our array.
        exported: whether we wrote the file. Its gains may then be above 1, as under `mean_gains_db`.
    """
    if values.dtype.kind == "c":
        return np.square(values.real, dtype=float) + np.square(values.imag, dtype=float)
    values = values.astype(float)
    unit = unit or _unit_shown(name, values[np.isfinite(values)], renamed, exported)
    with np.errstate(over="ignore"):  # infinite gains are refused later, with their place
        if unit in ("db", "loss-db"):
            return 10 ** (values / (10 if unit == "db" else -10))
        return values**2 if unit == "amplitude" else values


def between_relays(gains: np.ndarray) -> np.ndarray:
    """Gains [..., relay, relay] with no link from a relay to itself, and one triangle completed by the other."""
    gains = np.where(np.eye(gains.shape[-1], dtype=bool), 0.0, gains)
    mirrored = gains.swapaxes(-1, -2)
    if not np.tril(gains).any() or not np.triu(gains).any():
        return gains + mirrored
    if (abs(gains - mirrored) > 1e-6 * gains).any():  # as `Instance` allows
        raise InputError("the gains between relays differ by direction: make them symmetric, or give one triangle")
    return gains
