"""Properties that hold at any magnitude. benchmarks/extreme_instances.py runs them on 2,000 instances."""

import numpy as np
import pytest
from extremes import CHECKS, certified, check_no_schedule_passes_the_bound, extreme_instance, varied_case
from hypothesis import example, given, settings
from hypothesis import strategies as st

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@settings(max_examples=40, derandomize=True, deadline=None)
@given(seed=st.integers(0, 2**32), utility=st.sampled_from(["sum", "min"]))
@example(45, "min")  # with a huge capacity, a relay whose idling is dear rests by being selected
def test_bounds_hold_and_neither_limits_nor_units_matter(seed, utility):
    instance = extreme_instance(seed)
    solution = certified(instance, utility)
    for check in CHECKS:
        check(instance, utility, solution, np.random.default_rng(seed))


@settings(max_examples=60, derandomize=True, deadline=None)
@given(seed=st.integers(0, 2**32))
def test_bounds_hold_for_other_links_utilities_and_limits_on_the_selection(seed):
    instance, utility = varied_case(seed)
    check_no_schedule_passes_the_bound(instance, utility, certified(instance, utility, 5), np.random.default_rng(seed))


@pytest.mark.parametrize(("seed", "utility"), [(160, "sum"), (178, "sum"), (163, "min"), (225, "min")])
def test_the_bound_stays_tight_where_power_is_free_and_selection_is_dear(seed, utility):
    assert certified(extreme_instance(seed), utility).gap < 0.01
