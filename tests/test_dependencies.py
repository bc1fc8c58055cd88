"""Whatever the source imports, pyproject.toml declares."""

import ast
import sys
import tomllib
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]


def names(requirements):
    return {canonicalize_name(Requirement(each).name) for each in requirements}


def imported(nodes):
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def test_every_import_is_declared():
    """Outside the plugin, a package of an extra may be imported only where it is used."""
    owners, undeclared = metadata.packages_distributions(), set()
    required, optional = names(PROJECT["dependencies"]), names(EXTRAS["all"])
    for path in (ROOT / "src").rglob("*.py"):
        tree = ast.parse(path.read_text("utf-8"))
        at_once = set() if "plugin" in path.relative_to(ROOT).parts else set(imported(tree.body))
        for module in set(imported(ast.walk(tree))) - sys.stdlib_module_names - {"napari_l3"}:
            allowed = required if module in at_once else required | optional
            if not names(owners.get(module, [module])) & allowed:
                undeclared.add((module, path.name))
    assert undeclared == set()


def test_every_dependency_has_one_lower_bound():
    every = [*PROJECT["dependencies"], *EXTRAS["all"]]
    assert [each for each in every if ">=" not in each] == []
    for extra in "cluster", "fits", "microscopy", "xarray":
        assert set(EXTRAS[extra]) <= set(EXTRAS["all"])
