"""Keeps the tests away from the user's caches, makes the property tests repeatable, and gives a browser."""

import importlib.util
import os
import re
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

pytest.register_assert_rewrite("pins")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

BROWSER_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
HAS_TORCH = importlib.util.find_spec("torch") is not None
LACKS_TORCH = re.compile(
    r"(No module named '|not installed: pip install )(torch|stable.baselines3|sb3.contrib|tensorboard)"
)


def skipped_if_it_needs_torch(report):
    """Without torch, a test or file is skipped if it failed for lack of torch or of a library that goes with it."""
    if report.failed and not HAS_TORCH:
        errors = [line for line in report.longreprtext.splitlines() if line.startswith("E ")]
        if LACKS_TORCH.search("\n".join([*errors, report.capstdout, report.capstderr])):
            report.outcome = "skipped"
            report.longrepr = (report.fspath, 0, "needs torch")
    return report


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return skipped_if_it_needs_torch((yield))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return skipped_if_it_needs_torch((yield))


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


@pytest.fixture(scope="module")
def browser():
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs chromium and chromedriver on PATH")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in BROWSER_FLAGS.split() + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        chrome.set_window_size(1300, 1000)
        yield chrome
