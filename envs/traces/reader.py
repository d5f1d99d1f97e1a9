"""Reading a measured trace."""

import io
import os
from typing import Any

import pandas as pd

from ..files import read_text
from .source import TraceSource


def read_trace(path: str | os.PathLike[str], **options: Any) -> Any:
    return read_source(TraceSource(os.fspath(path), **options)).squeeze("columns")


def read_source(source: TraceSource) -> Any:
    from pvlib.iotools import read_tmy3

    data, _ = read_tmy3(io.StringIO(read_text(source.file, 1 << 29)), coerce_year=2001)
    trace = data[["ghi"]].astype(float)
    trace.index -= pd.Timedelta(hours=1)
    trace.attrs = {"unit": "W/m²", "step_s": 3600.0}
    return trace
