"""Keeps the tests away from the user's cached solutions and agents, and makes the property tests repeatable."""

import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

pytest.register_assert_rewrite("pins")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """Here and not in a fixture, since test modules import ehrelay before any fixture runs."""
    patch, cache = pytest.MonkeyPatch(), tempfile.TemporaryDirectory(prefix="ehrelay-tests-")
    config.add_cleanup(cache.cleanup)
    config.add_cleanup(patch.undo)
    # Compiled kernels and matplotlib's font list hold no result and take long to make, so they stay where they are.
    users = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    patch.setenv("NUMBA_CACHE_DIR", os.environ.get("NUMBA_CACHE_DIR") or str(users))
    patch.setenv("MPLCONFIGDIR", os.environ.get("MPLCONFIGDIR") or str(users / "matplotlib"))
    patch.setenv("XDG_CACHE_HOME", cache.name)
