"""The units that a trace may be in, as people spell them."""

import re
import unicodedata
from dataclasses import dataclass

from ...support.errors import InputError

_SPELLING = re.compile(
    r"(?P<prefix>(?i:micro|milli|kilo|mega|[uμmk])?)(?P<base>(?i:whr?|watts?|w|j))"
    r"(?:(?:/|(?i:per))?(?P<area>(?i:c?m))-?2)?"
)
_SYMBOLS = {"micro": "µ", "u": "µ", "μ": "µ", "milli": "m", "kilo": "k", "k": "k", "mega": "M"}
_PREFIXES = {"": 1.0, "µ": 1e-6, "m": 1e-3, "k": 1e3, "M": 1e6}
_JOULES = {"W": None, "Wh": 3600.0, "J": 1.0}
_AREAS = {"": 1.0, "m": 1.0, "cm": 1e4}


@dataclass(frozen=True)
class Unit:
    """Such as k, Wh and m for kWh/m². `area` is empty for a power or an energy."""

    prefix: str
    base: str
    area: str

    def __str__(self) -> str:
        return self.prefix + self.base + (f"/{self.area}²" if self.area else "")

    def to_si(self, step_s: float) -> float:
        """The factor to W/m², or to W. An energy is that of one step."""
        joules = _JOULES[self.base]
        return _PREFIXES[self.prefix] * _AREAS[self.area] * (joules / step_s if joules else 1.0)


def find_unit(written: str) -> Unit | None:
    """The unit that `written` spells, if any. Only the case of m and M matters."""
    spelled = _SPELLING.fullmatch(re.sub(r"[\s^*·._]", "", unicodedata.normalize("NFKC", written)).replace("−", "-"))
    if not spelled:
        return None
    prefix = _SYMBOLS.get(spelled["prefix"].lower(), spelled["prefix"])
    base = {"wh": "Wh", "j": "J"}.get(spelled["base"].lower()[:2], "W")
    return Unit(prefix, base, (spelled["area"] or "").lower())


def unknown_unit(cause: str) -> InputError:
    """The error that says how to give a unit."""
    return InputError(
        f"{cause}: set trace_unit to W, Wh or J (energy per step), with an optional prefix u, m, k or M, "
        'and with /m2 or /cm2 for irradiance, as in "W/m2" or "mW"'
    )
