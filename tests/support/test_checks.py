"""The checks take values in the forms in which other libraries hand them over."""

import json
import re
import tomllib
from collections import UserList, deque

import numpy as np
import pytest

from ehrelay.support.errors import InputError, check_each, check_integer, check_names, check_number


@pytest.mark.parametrize("kind", [UserList, deque, np.array, lambda _: range(1, 3)])
def test_any_sequence_serves_as_a_list(kind):
    assert check_each("capacity_j", kind([1, 2]), check_number) == (1.0, 2.0)


def test_a_text_is_one_name_and_any_sequence_is_several():
    assert check_names("names", "ab") == ("ab",)
    assert check_names("names", UserList("ab")) == check_names("names", np.array(["a", "b"])) == ("a", "b")


def test_an_array_without_axes_is_one_number():
    assert check_each("capacity_j", np.array(2.5), check_number) == 2.5
    assert check_integer("relays", np.array(3)) == 3


@pytest.mark.parametrize("text", ["2.4e9", "5e-6", "1e22", " 12 ", ".5"])
def test_a_number_that_came_as_text_is_called_text_and_respelt(text):
    with pytest.raises(InputError, match="is text") as refusal:
        check_number("carrier_hz", text)
    spelt = re.search(r"write (\S+),", str(refusal.value))[1]
    assert json.loads(spelt) == tomllib.loads(f"x = {spelt}")["x"] == float(text)
    assert re.fullmatch(r"\d+(\.\d+(e[+-]\d+)?)?", spelt)  # YAML 1.1 needs the dot and the exponent's sign
