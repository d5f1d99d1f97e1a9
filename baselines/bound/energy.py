"""Linear energy constraints that every schedule meets, in the units of `inner/units.py`.

Each rounding favours the relay. The variables are an array [kind, slot, relay], and each lies between 0 and 1:

    SELECTED  ε                     STORED  the store after the slot
    POWER     p                     EMPTY   whether an idle store runs empty in the slot
    RF        what a selected relay harvests by its split
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...envs.system.battery import PAY_TOLERANCE
from ...envs.system.harvesters import curve_output_w, most_output_w
from ..inner.problem import FLOOR, FREE, FULL_POWER, SMALL_TOLERANCE, Problem
from .harvest import at_least_split, fixed_split, harvest_pieces

KINDS = 5
SELECTED, POWER, RF, STORED, EMPTY = range(KINDS)

NEGLIGIBLE = 1e-4  # of the next slot's full power: a smaller harvest is granted for free, which spares its variables
LOUDEST = 1e3  # in stores: what a relay hears from a louder sender is granted as a full store


class EnergyTerms(NamedTuple):
    """What a slot brings and costs each relay: arrays [slot, relay], in the energy unit after the slot."""

    rescale: np.ndarray  # the unit before the slot
    selected_income: np.ndarray  # besides RF
    idle_income: np.ndarray  # besides `hearing`
    selected_cost: np.ndarray  # besides the amplifier
    idle_cost: np.ndarray
    amplifier: np.ndarray  # per unit of power
    may_select: np.ndarray
    hearing: np.ndarray  # [slot, listener, sender], per unit of the sender's power
    pieces: np.ndarray  # [slot, relay, piece] of `harvest.PIECE`, above RF
    most_rf: np.ndarray  # the highest of the pieces
    opening: np.ndarray  # [relay]: the first store, in the unit before the first slot
    silent_is_cheaper: np.ndarray  # [relay]: where `idle_cost` is really that of being selected and silent
    capacity: np.ndarray  # at most 1
    spends_first: bool  # as in `System`
    same_slot: bool


def energy_terms(problem: Problem) -> EnergyTerms:
    """The terms of an instance."""
    instance = problem.instance
    k = problem.instance.constants
    energy_j, power_w, _, capacity_j = problem.units
    unit_j = energy_j[1:]
    record = k.record
    received_w = problem.received_w
    per_w = record.listening_s / unit_j
    amplifier = k.amplifier_j_per_w * power_w / unit_j
    small = np.full(problem.shape, np.inf)  # the last slot's harvest comes too late to be spent
    small[:-1] = NEGLIGIBLE * k.amplifier_j_per_w * power_w[1:] / unit_j[:-1]
    if record.same_slot:
        small = np.minimum(small, NEGLIGIBLE * amplifier)

    # The physics lets a relay be selected that is a little short. It cannot send then, so that only helps one whose
    # idling costs more. A huge capacity makes "a little" large, and the lesser cost is then open to it at all times.
    fixed_j = k.fixed_j + k.leakage_j
    idle_j = k.idle_j + k.leakage_j
    tolerance_j = PAY_TOLERANCE * k.capacity_j
    idling_dearer = np.greater(idle_j, fixed_j)
    freely = np.greater(tolerance_j, SMALL_TOLERANCE * fixed_j)
    idle_j = np.where(idling_dearer & freely, fixed_j, idle_j)
    fixed_j = np.where(idling_dearer & ~freely, fixed_j - tolerance_j, fixed_j)
    most_funds_j = unit_j if record.same_slot else energy_j[:-1]
    may_select = (power_w > 0) | (idling_dearer & ~freely & (fixed_j <= most_funds_j))

    output_w = curve_output_w(k.curve, received_w)
    income = (record.renewable_share * k.slot_s * instance.renewable_w + record.switched_s * output_w) / unit_j
    idle_rf = per_w * most_output_w(k.curve, received_w)
    pieces = harvest_pieces(k.curve, received_w, per_w)
    unsplit = idle_rf <= small
    pieces[unsplit] = fixed_split((unsplit.sum(),), pieces.shape[-1], 1.0)
    granted_rf = idle_rf * unsplit
    if (split := problem.terms.fixed_split) != FREE:
        granted_rf = per_w * curve_output_w(k.curve, (1 - split) * received_w)
        pieces = fixed_split(problem.shape, 1, max(split, FLOOR))
    if problem.terms.fixed_power:
        may_select = power_w >= FULL_POWER * k.max_relay_power_w

    if k.harvester is None:
        heard = per_w[..., None] * k.rf_efficiency * problem.heard_w
        hearing = np.where((heard > small[..., None]) & (heard < LOUDEST), heard, 0.0)
        granted = (heard - hearing).sum(axis=2)
    else:
        hearing = 0 * problem.heard_w
        granted = per_w * most_output_w(k.curve, problem.heard_w.sum(axis=2))
    return EnergyTerms(
        rescale=energy_j[:-1] / unit_j,
        selected_income=np.minimum(income + granted_rf, 1.0),
        idle_income=np.minimum(income + idle_rf + granted, 1.0),
        selected_cost=np.where(may_select, fixed_j / unit_j, 0.0),
        idle_cost=np.minimum(idle_j / unit_j, 1.0),
        amplifier=amplifier,
        may_select=may_select,
        hearing=hearing,
        pieces=pieces,
        most_rf=at_least_split(pieces).max(axis=-1),
        silent_is_cheaper=np.broadcast_to(idling_dearer & freely, instance.relays),
        opening=np.minimum(instance.initial_j / energy_j[0], 1.0),
        capacity=np.minimum(capacity_j / unit_j, 1.0),
        spends_first=bool(record.spends_first),
        same_slot=bool(record.same_slot),
    )


class EnergyRows(NamedTuple):
    """`matrix @ variables.ravel() ≤ limit`, with each variable in [0, `upper`]."""

    matrix: sparse.csr_array
    limit: np.ndarray
    upper: np.ndarray  # [kind, slot, relay]: 1, or 0 for a variable that is not needed


def energy_rows(terms: EnergyTerms) -> EnergyRows:
    """The rows of each slot and relay, with s' the store before the slot and spend = ε·selected_cost + amplifier·p:

        pay       spend ≤ rescale·s'                      under same-slot, plus ε·selected_income + RF
        balance   s ≤ rescale·s' + ε·selected_income + (1 − ε)·(idle_income − idle_cost) − spend
                      + RF + Σ hearing·p of the others + deficit·e
        spill     s ≤ 1 − spend − (1 − ε)·idle_cost       where spending comes first, s ≤ capacity instead
        empty     e + ε ≤ 1   and   e + s ≤ 1

    e is EMPTY, and `deficit` is by how much more an idle relay draws than it harvests. A row that cannot bind is left
    out.
    """
    slots, relays = shape = terms.rescale.shape
    size = slots * relays

    def of(kind: int, factor: np.ndarray | float = 1.0, earlier: int = 0) -> sparse.csr_array:
        """A row for each slot and relay, with `factor` times its variable of that kind, so many slots `earlier`."""
        rows = np.arange(earlier * relays, size)
        values = np.broadcast_to(factor, shape).ravel()[rows]
        columns = kind * size + rows - earlier * relays
        return sparse.csr_array((values.astype(float), (rows, columns)), (size, KINDS * size))

    opening = np.concatenate([terms.opening[None], np.zeros((slots - 1, relays))])
    # An idle store that runs empty is forgiven the rest of the slot's draw.
    idle_net = terms.idle_income - terms.idle_cost
    deficit = np.maximum(-idle_net, 0.0)
    most_rf = terms.most_rf
    slot, listener, sender = np.nonzero(terms.hearing)
    places = (slot * relays + listener, POWER * size + slot * relays + sender)
    hearing = sparse.csr_array((terms.hearing[slot, listener, sender], places), (size, KINDS * size))
    most_income = np.maximum(terms.selected_income + most_rf, terms.idle_income + terms.hearing.sum(axis=2))

    left = of(STORED) + of(POWER, terms.amplifier) + of(SELECTED, terms.selected_cost - terms.idle_cost)
    gained = of(SELECTED, terms.selected_income - terms.idle_income) + of(RF) + of(EMPTY, deficit) + hearing
    # An empty store pays for no selection, and stays empty for as long as less arrives than an idle relay draws.
    was_empty = np.concatenate([np.zeros((1, relays), bool), deficit[:-1] > 0]) & (terms.selected_cost > 0)
    if terms.same_slot:  # the unit before the slot may be next to nothing
        spend = of(SELECTED, terms.selected_cost - terms.selected_income) + of(POWER, terms.amplifier) - of(RF)
        pays = spend - of(STORED, terms.rescale, earlier=1), terms.rescale * opening
        was_empty[:] = False
    else:
        spend = of(SELECTED, terms.selected_cost / terms.rescale) + of(POWER, terms.amplifier / terms.rescale)
        pays = spend - of(STORED, earlier=1), opening
    balances = left - of(STORED, terms.rescale, earlier=1) - gained, terms.rescale * opening + idle_net
    spills = terms.rescale + most_income > 1, left, 1 - terms.idle_cost  # what spills cannot be spent
    if terms.spends_first:
        spills = terms.capacity < 1, of(STORED), terms.capacity
    stays_empty = was_empty & (deficit > terms.hearing.sum(axis=2))
    blocks = [  # where a row is needed, its left side, and its limit
        (terms.may_select, *pays),
        (np.ones(shape, bool), *balances),
        spills,
        (deficit > 0, of(EMPTY) + of(SELECTED), np.ones(shape)),
        (deficit > 0, of(EMPTY) + of(STORED), np.ones(shape)),
        (stays_empty, of(EMPTY, earlier=1) - of(EMPTY), np.zeros(shape)),
        (was_empty & ~stays_empty, of(EMPTY, earlier=1) + of(SELECTED), np.ones(shape)),
    ]
    matrix = sparse.vstack([sparse.csr_array(rows)[where.ravel()] for where, rows, _ in blocks], "csr")
    matrix.eliminate_zeros()
    may = terms.may_select
    upper = np.array([may, may, may & (most_rf > 0), np.ones(shape), deficit > 0], float)
    return EnergyRows(matrix, np.concatenate([limit[where] for where, _, limit in blocks]), upper)
