"""Defaults that give way to another setting. Each equals its plain value, and `isinstance` tells them apart."""


class UnsetNumber(float):
    """A number that the user did not give."""


class UnsetText(str):
    """A keyword that the user did not give."""


# It stands for the scenario's `default_utility`, and reads "sum", which is that key's own default.
DEFAULT_UTILITY = UnsetText("sum")
