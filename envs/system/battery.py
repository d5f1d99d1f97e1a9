"""A relay's store: what it can pay for, and what it holds after a slot (docs/model.md).

`next_store` is the battery's one step. The physics, the slot optimiser, `dp` and the searches all call it. Only the
GP's and the bound's linear constraints restate it, and tests hold them to it.

`k` is `Constants.record`, and `l` is a relay.
"""

from ...support.jit import inline_kernel
from .record import System

PAY_TOLERANCE = 1e-9  # of the capacity: rounding must not deny a relay that can just pay


@inline_kernel
def spendable_j(k: System, stored_j: float, harvest_j: float) -> float:
    """What a selected relay pays from, in the place of `stored_j` below: under same-slot, also the slot's harvest."""
    return stored_j + harvest_j if k.same_slot else stored_j


@inline_kernel
def spare_j(k: System, stored_j: float, l: int) -> float:
    """What a selected relay has left for sending: spare = s − leakage − fixed."""
    return stored_j - k.leakage_j[l] - k.fixed_j[l]


@inline_kernel
def can_pay(k: System, stored_j: float, l: int) -> bool:
    """Whether a relay with this store may be selected."""
    return spare_j(k, stored_j, l) >= -PAY_TOLERANCE * k.capacity_j[l]


@inline_kernel
def affordable_w(k: System, stored_j: float, l: int) -> float:
    """The most power that a relay with this store can send with: min(P_max, max(spare, 0) / (amplifier_factor·τ))."""
    return min(k.max_relay_power_w[l], max(spare_j(k, stored_j, l), 0.0) / k.amplifier_j_per_w[l])


@inline_kernel
def owed_j(k: System, l: int, selected: float, power_w: float) -> float:
    """What a slot costs a relay, besides leakage: ε·(fixed + amplifier_factor·P·τ) + (1 − ε)·idle_power·T."""
    return selected * (k.fixed_j[l] + k.amplifier_j_per_w[l] * power_w) + (1.0 - selected) * k.idle_j[l]


@inline_kernel
def next_store(offered: float, leakage: float, owed: float, empty: float, full: float, spends_first: bool) -> float:
    """The store after a slot, where `offered` is the store before it plus the slot's harvest:

        charge-first              s_next = max(empty, min(full, offered) − leakage − owed)
        spend-first, same-slot    s_next = max(empty, min(full, offered − leakage − owed))

    In joules, `empty` is 0 and `full` the capacity. Any other unit and origin will do, if all five share them.
    """
    held = offered if spends_first else min(full, offered)
    return max(min(full, held - leakage - owed), empty)


@inline_kernel
def settle(k: System, offered_j: float, l: int, selected: float, power_w: float) -> tuple[float, float, float, float]:
    """The ledger of `next_store`: what is spilled, leaked, consumed and left of `offered_j`.

    A store that runs empty pays its leakage first, and then what it can of the rest:

        held     = min(capacity, offered) under charge-first, and else offered
        leaked   = min(leakage, held)
        consumed = min(owed, held − leaked)
        spilled  = what is neither paid nor left
    """
    owed = owed_j(k, l, selected, power_w)
    held = offered_j if k.spends_first else min(k.capacity_j[l], offered_j)
    leaked = min(k.leakage_j[l], held)
    consumed = min(owed, held - leaked)
    left = next_store(offered_j, k.leakage_j[l], owed, 0.0, k.capacity_j[l], k.spends_first)
    return (offered_j - held) + (held - leaked - consumed - left), leaked, consumed, left
