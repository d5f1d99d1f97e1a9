"""Which columns hold the measurement, and in what unit, judged by their names."""

import re
import unicodedata
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...support.errors import InputError, unknown
from .header import Header
from .source import TraceSource
from .units import Unit, find_unit, unknown_unit

_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_IRRADIANCE = re.compile(r"(?<![a-z])ghi(?![a-z])|global|irradia|insolation|radiation|strahlung|pyranometer")
_GHI = re.compile(r"(?<![a-z])ghi(?![a-z])|global.?horiz")
_POWER = re.compile(r"power|relay")
_OTHER = re.compile(
    r"(?<![a-z])(dni|dhi|etrn?|std|stdev|qc|uv[ab]?)(?![a-z])|direct|diffus|cumul|clear.?sky|flag|source|uncert|quality|temp"
)


class ColumnChoice(NamedTuple):
    """The places of the columns to read, and whether they are the parts of one quantity."""

    places: list[int]
    are_parts: bool = False

    def frame(self, names: Sequence[str], values: Sequence[np.ndarray], index: pd.DatetimeIndex) -> pd.DataFrame:
        """The chosen columns' values under their names; parts are added up."""
        chosen = [names[at] for at in self.places]
        if self.are_parts:
            chosen, values = [" + ".join(chosen)], [np.sum(values, axis=0)]
        return pd.DataFrame(dict(enumerate(values)), index, copy=False).set_axis(chosen, axis=1)


def plain_name(name: str) -> str:
    """In lower case, with single spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).lower().split())


def find_column(key: str, wanted: str, names: Sequence[str]) -> int:
    """The column with this name, in any letter case, with or without its bracketed unit."""
    for spellings in (names, [_BRACKETS.sub("", name) for name in names]):
        found = [at for at, name in enumerate(spellings) if plain_name(name) == plain_name(wanted)]
        if len(found) == 1:
            return found[0]
        if found:
            advice = "give one column's own, full name" if spellings is not names else "rename one in the file"
            raise InputError(f"{key} = {wanted!r} fits {listed(names, found)}: {advice}")
    raise unknown(f"column in {key}", wanted, filter(None, names))


def listed(names: Sequence[str], columns: Sequence[int]) -> str:
    """The names at some places, for a message."""
    return ", ".join(repr(names[at][:60]) for at in columns[:12]) + (", ..." if len(columns) > 12 else "")


def _written_unit(name: str) -> Unit | None:
    """The unit in brackets, as in `GHI (W/m²)`, or at the end, as in `relay1_mw` or `irr,uW/cm2`."""
    name = unicodedata.normalize("NFKC", name)
    endings = [name[gap.end() :] for gap in re.finditer(r"^|[\s_/,]+", name)]
    return next(filter(None, map(find_unit, [*_BRACKETS.findall(name), *endings])), None)


def _is_candidate(name: str) -> bool:
    plain = plain_name(name)
    return bool(_written_unit(name) or _IRRADIANCE.search(plain) or _POWER.search(plain)) and not _OTHER.search(plain)


def _fits(pattern: str, name: str) -> bool:
    plain = plain_name(name)
    return bool(re.fullmatch(pattern, plain) or re.fullmatch(pattern, re.sub(r"(?<=\w) (?=\w)", "_", plain)))


def _usual_columns(names: Sequence[str], source: TraceSource, header: Header) -> ColumnChoice | None:
    """The columns that this format is read by."""
    for group in header.columns:
        found = [[at for at, name in enumerate(names) if _fits(each, name)] for each in group]
        if not all(found):
            continue
        if several := next((places for places in found if len(places) > 1), None):
            if not header.takes_first:
                raise InputError(f"the measurement could be in {listed(names, several)}: set trace_columns to one")
            message = f"{source.path}: the first of {listed(names, several)} is read: set trace_columns to choose"
            warnings.warn(message, stacklevel=2)
        return ColumnChoice([places[0] for places in found], are_parts=len(group) > 1)
    return None


def _likeliest(names: Sequence[str], found: list[int]) -> list[int]:
    """Global horizontal irradiance before any other, and an inverter's power before its energy."""
    if len(horizontal := [at for at in found if _GHI.search(plain_name(names[at]))]) == 1:
        return horizontal
    units = {at: unit for at in found if (unit := _written_unit(names[at])) and not unit.area}
    powers = [at for at, unit in units.items() if unit.base == "W"]
    return powers if len(powers) == 1 and len(units) == len(found) else found


def choose_columns(names: Sequence[str], free: Sequence[int], source: TraceSource, header: Header) -> ColumnChoice:
    """`trace_columns`; the format's usual ones; or, among `free`, the one irradiance or power, or numbered powers."""
    if source.columns:
        return ColumnChoice([find_column("trace_columns", wanted, names) for wanted in source.columns])
    if usual := _usual_columns(names, source, header):
        return usual
    renamed = any(_GHI.search(plain_name(names[at])) and _is_candidate(names[at]) for at in free)
    if header.columns and header.format != "midc" and not renamed:
        raise InputError(
            f"it has no global irradiance, only {listed(names, free)}: download that, or set trace_columns"
        )
    found = list(free) if len(free) == 1 else _likeliest(names, [at for at in free if _is_candidate(names[at])])
    if len(found) == 1:
        return ColumnChoice(found)
    if not free:
        raise InputError("there is only a time: add a column of irradiance, or of power")
    stems = {re.sub(r"\d+", "#", plain_name(_BRACKETS.sub("", names[at]))) for at in found}
    numbers = {tuple(map(int, re.findall(r"\d+", names[at]))): at for at in found}
    if len(stems) == 1 and len(numbers) == len(found) and not column_unit(names[found[0]], source, header)[0].area:
        return ColumnChoice([numbers[number] for number in sorted(numbers)])
    raise InputError(
        f"the measurement could be in {listed(names, found or free)}: "
        "set trace_columns to one irradiance column, or to one power column per relay"
    )


def column_unit(name: str, source: TraceSource, header: Header) -> tuple[Unit, bool]:
    """The column's unit, and whether it is stated. A bare name for irradiance is taken to mean W/m²."""
    if unit := find_unit(source.unit):
        return unit, True
    first_part = name.partition(" + ")[0]
    for written in (written for pattern, written in header.units.items() if _fits(pattern, first_part)):
        if unit := find_unit(written):
            return unit, True
    if unit := _written_unit(name):
        # Changing a header's letter case turns milli into mega.
        unlikely = unit.prefix == ("m" if unit.base == "J" and unit.area else "M" if unit.base != "J" else None)
        if unlikely:
            raise unknown_unit(f"the unit of {name!r} could be milli or mega")
        return unit, True
    rest = re.sub(r"ghi|global|horizontal|solar|irradiance|radiation|avg|mean|[\W_\d]", "", plain_name(name))
    if _IRRADIANCE.search(plain_name(name)) and not rest and not _BRACKETS.search(name):
        return Unit("", "W", "m"), False
    raise unknown_unit(f"the unit of {name!r} is unknown")
