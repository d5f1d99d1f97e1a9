"""Small instances whose constants range over many decades, zeros included, and the properties that they must have."""

from dataclasses import replace

import numpy as np
from own_systems import Amplify, Distorted, Overheard

from ehrelay.baselines import solve
from ehrelay.baselines.inner.problem import Point, Problem
from ehrelay.envs import Scenario, Schedule, TableHarvester, simulate
from ehrelay.envs.system.capabilities import unmet
from ehrelay.envs.system.utility import Utility

SLACK = 1 + 1e-6
WORK = 30
# Each is scaled by up to so many decades either way. The second group may also be 0.
POSITIVE = {"slot_s": 3, "bandwidth_hz": 4, "relay_noise_w": 4, "terminal_noise_w": 4}
POSITIVE |= {"max_relay_power_w": 6, "capacity_j": 6, "amplifier_factor": 2}
NON_NEGATIVE = {"static_power_w": 3, "receive_power_w": 3, "idle_power_w": 3, "leakage_j": 3}
PER_RELAY = {"max_relay_power_w", "capacity_j", "amplifier_factor", *NON_NEGATIVE}
ENERGIES = (*NON_NEGATIVE, "max_relay_power_w", "capacity_j", "relay_noise_w", "terminal_noise_w")
BUMPY = TableHarvester((1e-6, 1e-5, 5e-5, 1e-4), (0.0, 6e-6, 3e-5, 1e-5))


def extreme_instance(seed):
    """Each constant is changed with a chance that is itself drawn, so that mild and wild instances both occur."""
    rng = np.random.default_rng(seed)
    relays, slots, wild = int(rng.integers(1, 4)), int(rng.integers(1, 5)), rng.uniform(0.1, 0.7)

    def factor(decades, zero=False, size=None):
        changed = 10 ** rng.uniform(-decades, decades, size) * (rng.random(size) > 0.2 * zero)
        return changed if rng.random() < wild else np.ones(size or ())

    scenario = Scenario.load(str(rng.choice(["zigbee", "swipt", "swipt"]))).replace(
        relays=relays,
        slots=slots,
        harvester=["linear", "linear", "linear", "saturating", "logistic", BUMPY][rng.integers(6)],
        harvest_share=rng.choice([0, 0, rng.uniform(0, 0.95)]),
        power_splitting=bool(rng.random() < 0.75),
        relaying=str(rng.choice(["two-way", "two-way", "one-way"])),
        charge_efficiency=rng.choice([1, 1, 1, rng.random(), 0]),
    )
    drawn, k, changes = scenario.sample(int(rng.integers(2**31))), scenario.constants, {}
    for key, decades in (POSITIVE | NON_NEGATIVE).items():
        size = relays if key in PER_RELAY and rng.random() < 0.3 else None
        changes[key] = getattr(k, key) * factor(decades, key in NON_NEGATIVE, size)
    k = replace(k, terminal_power_w=tuple(k.terminal_power_w * factor(3, size=2)), **changes)
    alive = (rng.random(drawn.gains.shape) > 0.1) | (rng.random() > wild / 2)
    return replace(
        drawn,
        constants=k,
        initial_j=np.minimum(drawn.initial_j * factor(4, True, relays), k.capacity_j),
        gains=np.minimum(drawn.gains * factor(3) * alive, 1),
        relay_gains=np.minimum(drawn.relay_gains * factor(5, True), 1 / relays),
        renewable_w=drawn.renewable_w * factor(5, True),
    )


def varied_case(seed):
    """An extreme instance of another system, and a utility under which it has a bound."""
    instance, rng = extreme_instance(seed), np.random.default_rng([seed, 1])
    k = instance.constants
    link = ["amplify", "amplify", "decode", "decode", "decode", Amplify(), Distorted(0.2), Overheard()][rng.integers(8)]
    order = str(rng.choice(["charge-first", "spend-first", "same-slot"]))
    k = replace(k, forwarding=link, max_selected=[None, None, 1, 2][rng.integers(4)], energy_order=order)
    if order == "same-slot" and rng.random() < 0.4:
        k = replace(k, capacity_j=0.0)
    if rng.random() < 0.4:
        k = replace(k, relaying="one-way", direct_link=str(rng.choice(["select", "combine"])))
    direct_gains = instance.gains[:, 0, 0] * 10 ** rng.uniform(-7, 0) * rng.random(instance.slots)
    initial_j = np.minimum(instance.initial_j, k.capacity_j)
    instance = replace(instance, constants=k, initial_j=initial_j, direct_gains=direct_gains)
    ones = np.ones((instance.slots, instance.relays))
    rates_bps = simulate(instance, Schedule(ones, ones, ones * k.max_relay_power_w)).rate_bps
    typical_bps = (rates_bps.max() or k.bandwidth_hz) * 10 ** rng.uniform(-1, 0.1)
    size = 10 ** rng.uniform(-9, 9)
    utility = [
        "sum",
        "min",
        "throughput",
        "throughput",
        lambda rate_bps: size * np.log1p(rate_bps / typical_bps).sum(-1),
        lambda rate_bps: size * np.floor(3 * rate_bps / typical_bps).sum(-1),
        lambda rate_bps: size * (0.5 + (rate_bps.max(-1) / typical_bps) ** 2),
    ][rng.integers(7)]
    k = replace(k, target_rate_bps=min(typical_bps, 1e30))
    if k.own_link or callable(utility):
        k = replace(k, max_selected=1, relaying="one-way" if link == "decode" else k.relaying)
    return replace(instance, constants=k), utility


def certified(instance, utility, work=WORK):
    solution = solve(instance, "certified", utility, work_limit=work)
    assert solution.upper_bound_bps is not None, solution.note
    assert not solution.history.failures, "a solver failed"
    np.testing.assert_allclose(solution.utility_bps, simulate(instance, solution.schedule).utility_bps(utility), 1e-12)
    return solution


def check_no_schedule_passes_the_bound(instance, utility, solution, rng):
    shape, problem = (instance.slots, instance.relays), Problem(instance, Utility.of(utility))
    swarm, options = (
        ("bpso-grid", {"rounds": 1, "particles": 4}) if unmet("gp", problem.setup) else ("bpso-gp", {"rounds": 4})
    )
    found = [solve(instance, swarm, utility, **options).utility_bps]
    for _ in range(60):
        selected, (split, power) = rng.random(shape) < 0.7, np.minimum(10 ** rng.uniform(-2, 0.5, (2, *shape)), 1)
        found.append(problem.replay(Point(selected, split, power)).utility_bps)
        # Straight through the physics, near the best schedule, and with relays that are selected but silent.
        best, nudge = solution.schedule, np.exp(0.1 * rng.standard_normal((2, *shape)))
        near = Schedule(best.selected | (rng.random(shape) < 0.15), best.split * nudge[0], best.power_w * nudge[1])
        found.append(simulate(instance, near).utility_bps(utility))
    assert max(found) <= solution.upper_bound_bps * SLACK, "a schedule passes the bound"


def check_a_higher_limit_does_no_harm(instance, utility, solution, rng):
    keys = [["max_relay_power_w"], ["capacity_j"], ["max_relay_power_w", "capacity_j"]][rng.integers(3)]
    k = instance.constants
    raised = replace(k, **{key: getattr(k, key) * 10 ** rng.uniform(0, 12) for key in keys})
    freer = certified(replace(instance, constants=raised), utility)
    assert solution.utility_bps <= freer.upper_bound_bps * SLACK, "a higher limit lowers the bound"
    assert freer.utility_bps >= 0.99 * solution.utility_bps, "a higher limit costs more than 1%"


def rescaled(instance, factor):
    """Every energy and power times `factor`, the harvester's too."""
    k, changes = instance.constants, {}
    if (harvester := k.harvester) is not None:
        scaled = {
            key: np.multiply(value, 1 / factor if key.endswith("per_w") else factor).tolist()
            for key, value in vars(harvester).items()
        }
        changes["harvester"] = replace(harvester, **scaled)
    changes |= {key: getattr(k, key) * factor for key in ENERGIES}
    k = replace(k, terminal_power_w=tuple(np.multiply(k.terminal_power_w, factor)), **changes)
    return replace(
        instance, constants=k, initial_j=instance.initial_j * factor, renewable_w=instance.renewable_w * factor
    )


def check_units_do_not_matter(instance, utility, solution, rng):
    """A power of two changes no rounding, so only a tolerance that assumes a size could change the result."""
    other = certified(rescaled(instance, 2.0 ** (4 * int(rng.choice([-12, -5, 4, 8])))), utility)
    np.testing.assert_allclose(other.utility_bps, solution.utility_bps, rtol=1e-3, err_msg="units change the schedule")
    np.testing.assert_allclose(
        other.upper_bound_bps, solution.upper_bound_bps, rtol=1e-3, err_msg="units change the bound"
    )


CHECKS = (check_no_schedule_passes_the_bound, check_a_higher_limit_does_no_harm, check_units_do_not_matter)
