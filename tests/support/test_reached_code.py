"""Which edits change the identity of a user's learner or wrapper."""

import importlib
import linecache
import sys

import pytest

from ehrelay.support.reached_code import reached_digest

USES = "\ndef mine(env):\n    return used\n"
MAKES = "import functools, numpy\ndef make(held):\n    return lambda env: held\n"
# Each is the text of edited.py and of settings.py, with VALUE where the edit is.
EDITS = {
    "an imported constant": ("from settings import RATE as used" + USES, "RATE = VALUE"),
    "a constant imported with a star": ("from settings import *" + USES, "used = VALUE"),
    "a constant behind a constant": ("BASE = VALUE\nused = 2 * BASE" + USES, ""),
    "the class of an object": ("class Args:\n    rate = VALUE\nused = Args()" + USES, ""),
    "a constant that a class copies": ("RATE = VALUE\nclass mine:\n    RATE = RATE", ""),
    "a default of an argument": ("rate = VALUE\ndef mine(env, rate=rate):\n    return rate", ""),
    "a constant in a lambda": ("RATE = VALUE\nmine = lambda env: lambda reward: RATE * reward", ""),
    "a decorated function": ("import functools\n@functools.cache\ndef used():\n    return VALUE" + USES, ""),
    "a compiled function": ("import numpy\ndef f(x):\n    return VALUE\nused = numpy.vectorize(f)" + USES, ""),
    "a lambda in a lambda": ("mine = lambda env: (env, lambda reward: VALUE * reward)", ""),
    "a lambda's operator": ("mine = eval('lambda x: x ' + '+-'[VALUE - 2] + ' x', globals())", ""),
    "a tuple in a closure": (MAKES + "mine = make((1, VALUE))", ""),
    "an array in a closure": (MAKES + "mine = make(numpy.full(2, VALUE))", ""),
    "a function in a closure": (MAKES + "def f():\n    return VALUE\nmine = make(f)", ""),
    "a function in a partial": (MAKES + "mine = functools.partial(make, held=lambda x: VALUE * x)", ""),
    "a dict in a partial": (MAKES + "mine = functools.partial(make, held={'scale': VALUE})", ""),
}


@pytest.fixture
def digest_of(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def digest(texts, value):
        for name, text in zip(("edited", "settings"), texts, strict=True):
            (tmp_path / f"{name}.py").write_text(text.replace("VALUE", value) + "\n")
        importlib.invalidate_caches()
        linecache.clearcache()
        try:
            return reached_digest(importlib.import_module("edited").mine)
        finally:
            del sys.modules["edited"]
            sys.modules.pop("settings", None)

    return digest


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_is_noticed(digest_of, edit):
    assert digest_of(EDITS[edit], "2") == digest_of(EDITS[edit], "2") != digest_of(EDITS[edit], "3")


def test_a_constant_that_is_not_named_may_change(digest_of):
    texts = "from settings import used, other" + USES, "used = 1\nother = VALUE"
    assert digest_of(texts, "2") == digest_of(texts, "3")


def test_a_scripts_variable_with_the_name_of_an_argument_may_change(digest_of):
    texts = "class mine:\n    def learn(self, steps):\n        return steps, self.seed\nsteps = seed = VALUE", ""
    assert digest_of(texts, "2") == digest_of(texts, "3")
