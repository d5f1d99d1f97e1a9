"""A released path to the slot's physics, which lives in `system/`."""

from .system.amplify import snrs
from .system.battery import PAY_TOLERANCE
from .system.physics import (
    CONSUMED,
    DENIED,
    LEAKED,
    OUTCOME,
    POWER,
    RENEWABLE,
    RF,
    SELECTED,
    SPILLED,
    SPLIT,
    STORED,
    run_slot,
)
from .system.radio import rate_bps, received_w

__all__ = [
    "CONSUMED",
    "DENIED",
    "LEAKED",
    "OUTCOME",
    "PAY_TOLERANCE",
    "POWER",
    "RENEWABLE",
    "RF",
    "SELECTED",
    "SPILLED",
    "SPLIT",
    "STORED",
    "rate_bps",
    "received_w",
    "run_slot",
    "snrs",
]
