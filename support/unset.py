"""Defaults that give way to another setting. Each equals its plain value, and `isinstance` tells them apart."""


class UnsetNumber(float):
    """A number that the user did not give."""
