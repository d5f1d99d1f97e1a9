"""Kernels: compiled once and never stale, on any numba, and the same as plain Python."""

import ast
import errno
import importlib.util
import json
import os
import pkgutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from ehrelay.support import jit
from ehrelay.support.compiling import when_compiling
from ehrelay.support.jit import kernel, simd_kernel, tight_kernel
from ehrelay.support.kernel_cache import _OPTIONS, _describe_code

KERNELS = """
from collections import namedtuple
from ehrelay.support.jit import kernel, tight_kernel

Pair = namedtuple("Pair", "first second")
SCALE = 2.0

@kernel
def entry(pair):
    return scaled(pair.first) + one()

@tight_kernel
def scaled(x):
    return SCALE * x

def enclosing(value):
    def constant():
        return value
    return tight_kernel(constant)

one = enclosing(1.0)
print(entry(Pair(first=1.0, second=7.0)), *(each.__name__ for each in (entry, scaled, one) if each.stats.cache_misses))
"""


def start(tmp_path, source=None, tree="tree"):
    """A process that prints the result, and the kernels that it had to compile."""
    (tmp_path / tree).mkdir(exist_ok=True)
    if source:
        (tmp_path / tree / "kernels.py").write_text(source)
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = [sys.executable, "-B", "-c", "import kernels"]
    return subprocess.Popen(command, cwd=tmp_path / tree, env=env, stdout=subprocess.PIPE, text=True)


def printed(process):
    return process.communicate()[0].strip()


def test_a_kernel_is_compiled_once_and_again_only_when_what_it_depends_on_changes(tmp_path):
    both = [start(tmp_path, KERNELS), start(tmp_path)]
    assert sorted(map(printed, both)) == ["3.0", "3.0 entry scaled constant"]
    assert printed(start(tmp_path, KERNELS.replace("2.0", "5.0"))) == "6.0 entry scaled"
    assert printed(start(tmp_path, KERNELS.replace("enclosing(1.0)", "enclosing(2.0)"))) == "4.0 entry constant"
    reordered = "# and moved down a line\n" + KERNELS.replace("first second", "second first")
    assert printed(start(tmp_path, reordered, tree="another")) == "3.0 entry"
    assert os.listdir(tmp_path / "tree") == ["kernels.py"] and os.listdir(tmp_path / "cache") == ["ehrelay"]


def test_no_kernel_has_a_key_that_differs_between_processes():
    """A key with an object's address in it would have the kernel, and all that call it, compiled in every run."""
    for package in ("ehrelay.envs", "ehrelay.baselines", "ehrelay.agents.value"):
        for module in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}."):
            if "kernel\ndef " in Path(importlib.util.find_spec(module.name).origin).read_text(encoding="utf-8"):
                importlib.import_module(module.name)
    keys = {each.__qualname__: "".join(_describe_code(each.__code__, each)) for each in _OPTIONS}
    assert "search_slot" in keys and not [name for name, key in keys.items() if " at 0x" in key]


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr("ehrelay.support.kernel_cache._cache_root", lambda: tmp_path)
    return tmp_path


def test_an_error_in_a_kernel_shows_its_source(empty_cache):
    with pytest.raises(Exception, match=r'(?s)test_jit\.py", line.*lambda x: x\.no_such_field'):
        kernel(lambda x: x.no_such_field)(1.0)


def test_without_flock_the_cache_works_and_leaves_no_marker_to_wait_for(empty_cache, monkeypatch, recwarn):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "no locks")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    first, second = (kernel(lambda x: x + 1) for _ in range(2))
    assert first(1) == second(1) == 2 and second.stats.cache_hits
    assert not recwarn.list


@tight_kernel
def _rounded_away(small, large):
    return (small + large) - large


@simd_kernel
def _reordering_caller(small, large):
    return _rounded_away(small, large)


def test_a_kernel_keeps_its_order_of_operations_inside_one_that_may_reorder():
    assert _reordering_caller(1.0, 1e30) == _rounded_away(1.0, 1e30) == 0.0


def test_compilation_is_announced_once_and_loading_is_not(empty_cache):
    calls = []
    for _ in range(2):
        first, second = kernel(lambda x: x + 1), kernel(lambda x: x + 2)
        with when_compiling(lambda: calls.append(1)):
            assert (first(1), second(1)) == (2, 3)
        assert len(calls) == 1


def test_only_documented_modules_of_numba_are_imported():
    imported = set()
    for path in Path(jit.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                imported |= {f"{getattr(node, 'module', '')}.{each.name}".strip(".") for each in node.names}
    assert {name for name in imported if name.startswith("numba")} == {"numba", "numba.core.event"}


PLAY = """
import json
from ehrelay.envs import Scenario
from ehrelay.evaluation import run_policy

scenario = Scenario.load("zigbee").replace(relays=2, slots=2)
print(json.dumps([run_policy(name, scenario.sample(1), scenario, "{utility}").utility_bps for name in {policies}]))
"""

LATER_NUMBA = """
import numba

def njit(*, error_model, fastmath):
    return real_njit(error_model=error_model, fastmath=fastmath)

numba.njit(lambda: 0)()  # numba imports the rest of itself now
real_njit, numba.njit, numba.__version__ = numba.njit, njit, "0.999.0"
"""


def play(policies, utility, prelude="", **variables):
    script = prelude + PLAY.format(policies=policies, utility=utility)
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", script]
    return json.loads(subprocess.check_output(command, env=os.environ | variables))


def test_a_later_numba_that_knows_only_documented_options_gives_the_same_numbers():
    assert play(["random"], "sum", LATER_NUMBA) == play(["random"], "sum") != [0.0]


def test_without_compilation_the_numbers_are_the_same(tmp_path):
    """The draws, the physics, the slot optimiser, the solvers and the bound."""
    policies = ["random", "greedy", "mpc", "bb-dual"]
    interpreted = play(policies, "min", NUMBA_DISABLE_JIT="1", NUMBA_CACHE_DIR=str(tmp_path))
    np.testing.assert_allclose(interpreted, play(policies, "min"), rtol=1e-6)
    assert max(interpreted) > 0 and not list(tmp_path.iterdir())
