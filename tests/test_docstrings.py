"""Every public name has a docstring, the exported ones name their arguments, and their examples run."""

import ast
import doctest
import importlib
import inspect
import re
from collections import defaultdict
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SOURCES = {
    ".".join(["ehrelay", *path.relative_to(ROOT).with_suffix("").parts]).removesuffix(".__init__"): path
    for package in ("support", "envs", "baselines", "agents", "evaluation")
    for path in sorted((ROOT / package).rglob("*.py"))
    if path.name != "__main__.py"
}
EXPORTING = ["ehrelay.envs", "ehrelay.baselines", "ehrelay.agents", "ehrelay.evaluation"]
WITH_EXAMPLES = [name for name, path in SOURCES.items() if ">>> " in path.read_text(encoding="utf-8")]


def is_ours(value):
    return (inspect.isclass(value) or callable(value)) and getattr(value, "__module__", "").startswith("ehrelay.")


def has_docstring(value):
    """dataclass and NamedTuple make up a docstring from the signature, which does not count."""
    return bool(value.__doc__) and not value.__doc__.startswith(f"{value.__name__}(")


def undocumented_members(cls):
    """Methods and properties; one that overrides another may rely on that one's docstring."""
    for name, member in vars(cls).items():
        is_code = inspect.isroutine(member) or isinstance(member, property)
        inherited = any(getattr(vars(base)[name], "__doc__", None) for base in cls.__mro__[1:] if name in vars(base))
        if is_code and name[0] != "_" and name not in getattr(cls, "_fields", ()) and not (member.__doc__ or inherited):
            yield f"{cls.__name__}.{name}"


@pytest.mark.parametrize("name", SOURCES)
def test_every_public_name_has_a_docstring(name):
    module = importlib.import_module(name)
    missing = [] if module.__doc__ else ["the module"]
    for key, value in vars(module).items():
        if key[0] != "_" and is_ours(value) and value.__module__ == name and hasattr(value, "__name__"):
            missing += [] if has_docstring(value) else [key]
            missing += undocumented_members(value) if inspect.isclass(value) else []
    assert not missing, ", ".join(missing)


@pytest.mark.parametrize("package", EXPORTING)
def test_exported_names_describe_their_arguments_and_what_they_return(package):
    module, missing = importlib.import_module(package), []
    for name in module.__all__:
        if not is_ours(value := getattr(module, name)) or name == "Scenario":  # docs/scenarios.md has its keys
            continue
        function = value.__init__ if inspect.isclass(value) else value
        if not inspect.isfunction(function) or getattr(value, "_is_protocol", False):
            continue
        text, signature = f"{value.__doc__}{function.__doc__}", inspect.signature(function)
        arguments = [key for key in signature.parameters if key != "self"]
        missing += [f"{name}({key})" for key in arguments if not re.search(rf"\b{key}\b", text)]
        if function is value and signature.return_annotation not in (None, "None") and "Returns" not in text:
            missing.append(f"{name}: Returns")
    assert not missing, ", ".join(missing)


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_docstring_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    failed, attempted = doctest.testmod(importlib.import_module(name), optionflags=flags, verbose=False)
    assert attempted, "doctest does not find this module's examples"
    assert not failed


def test_no_class_name_occurs_twice():
    modules = defaultdict(list)
    for name, path in SOURCES.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ClassDef):
                modules[node.name].append(name)
    assert {name: found for name, found in modules.items() if len(found) > 1} == {}
