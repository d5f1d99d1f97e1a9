"""Whether a scenario's slots are independent of each other, so that an outage is a binomial count."""

import numpy as np

from ..system.utility import Utility
from .channels import slot_correlation
from .scenario import Scenario


def _draws_each_slot_anew(scenario: Scenario) -> bool:
    """Relays that are placed at random stay there for an episode, which makes its slots alike."""
    is_placed = scenario.positions_m is not None or scenario.mean_gains_db is not None
    fades_anew = isinstance(scenario.fading, str) and slot_correlation(scenario) == 0 and not scenario.channels_path
    arrives_anew = scenario.renewable in ("truncated-normal", "bernoulli")
    return is_placed and fades_anew and arrives_anew and scenario.gain_delay_slots == 0


def _stores_do_not_matter(scenario: Scenario, utility: Utility) -> bool:
    """Each store holds nothing, or starts with enough for the dearest action in every slot."""
    k = scenario.constants
    dearest_j = k.leakage_j + np.maximum(k.fixed_j + k.amplifier_j_per_w * k.max_relay_power_w, k.idle_j)
    is_ample = np.asarray(scenario.initial_j) >= scenario.slots * dearest_j
    breaks_ties = utility.may_step and scenario.relays > 1  # of relays that are worth the same, the fullest is chosen
    return bool(np.all(np.equal(k.capacity_j, 0) | (is_ample & (not breaks_ties))))


def has_independent_slots(scenario: Scenario, utility: Utility) -> bool:
    """Whether all slots of all drawn episodes are independent, under a rule that weighs only the slot at hand."""
    return _draws_each_slot_anew(scenario) and _stores_do_not_matter(scenario, utility)
