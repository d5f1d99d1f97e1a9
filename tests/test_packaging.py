"""What pyproject.toml promises agrees with the code and with the other files that repeat it."""

import ast
import graphlib
import importlib
import importlib.util
import re
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
REQUIREMENTS = {
    canonicalize_name(requirement.name): requirement
    for listed in (PROJECT["dependencies"], *PROJECT["optional-dependencies"].values())
    for requirement in map(Requirement, listed)
    if requirement.name != "ehrelay"
}


def imports_by_module():
    """What each module imports, inside functions and under TYPE_CHECKING too."""
    paths = [path for init in ROOT.glob("*/__init__.py") for path in init.parent.rglob("*.py")]
    names = {path: ".".join(["ehrelay", *path.relative_to(ROOT).with_suffix("").parts]) for path in paths}
    found = {name.removesuffix(".__init__"): set() for name in names.values()}
    for path, name in names.items():
        imported = found[name.removesuffix(".__init__")]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), name.rpartition(".")[0])
                imported.update(inner if (inner := f"{base}.{each.name}") in found else base for each in node.names)
    return found


def test_no_import_circle_passes_through_a_package():
    """import-linter compares siblings, and so misses a module that imports the `__init__` that imports it."""
    graphlib.TopologicalSorter(imports_by_module()).prepare()


def test_every_imported_library_is_a_declared_dependency():
    imported = {name.partition(".")[0] for names in imports_by_module().values() for name in names}
    owners = metadata.packages_distributions()
    declared = {*REQUIREMENTS, "distributed"}  # dask's extra
    libraries = imported - sys.stdlib_module_names - {"ehrelay"}
    assert libraries >= {"numba", "gymnasium"}
    assert not [name for name in libraries if not declared & set(map(canonicalize_name, owners.get(name, [name])))]


def test_constraints_pin_every_dependency_inside_its_range():
    lines = (ROOT / "constraints.txt").read_text(encoding="utf-8").split()
    pinned = {canonicalize_name(name): version for name, version in (line.split("==") for line in lines)}
    assert not [name for name, each in REQUIREMENTS.items() if pinned.get(name, "0") not in each.specifier]


def test_the_requirements_without_torch_are_all_the_others():
    _, *listed = (ROOT / "requirements-no-torch.txt").read_text(encoding="utf-8").splitlines()
    left_out = {Requirement(each).name for each in set(PROJECT["dependencies"]) ^ set(listed)}
    assert left_out == {"torch", "stable-baselines3", "tensorboard"}


def test_the_changelog_begins_with_this_version():
    assert re.findall(r"^## (.*)", (ROOT / "CHANGELOG.md").read_text(encoding="utf-8"), re.M)[0] == PROJECT["version"]


def test_the_citations_name_this_version():
    assert f"\nversion: {PROJECT['version']}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert re.findall(r"version *= \{(.*)\}", (ROOT / "README.md").read_text(encoding="utf-8")) == [PROJECT["version"]]


@pytest.mark.parametrize("command", PROJECT["scripts"])
def test_each_command_tells_its_version(command, capsys):
    module, function = PROJECT["scripts"][command].split(":")
    with pytest.raises(SystemExit, match="0"):
        getattr(importlib.import_module(module), function)(["--version"])
    assert capsys.readouterr().out == f"ehrelay {metadata.version('ehrelay')}\n"
