"""The rules of the tree: who may import whom, which names are public, and that the manual keeps up."""

import ast
import re
import sys
import tomllib

import pytest
from support import ROOT

import omegafarm.analysis
import omegafarm.farm
from omegafarm.farm.cli.app import app
from omegafarm.farm.config.keys import KINDS, Config, LadderSection, RunSection, SystemSection

ALLOWED = {
    "core": {"core", "numpy", "numba", "llvmlite", "scipy"},
    "analysis": {"analysis", "numpy", "xarray", "scipy", "sklearn", "matplotlib"},
}
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def imported(text, package):
    """The top-level packages that a module of this package imports, ours by their folders' names."""
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = package[: len(package) - node.level + 1] if node.level else ()
            path = [*start, *filter(None, (node.module or "").split("."))]
            yield from path[:1] or [alias.name for alias in node.names]


@pytest.mark.parametrize("folder", ALLOWED)
def test_the_import_rules(folder):
    for path in (ROOT / folder).rglob("*.py"):
        names = set(imported(path.read_text(), path.relative_to(ROOT).parts[:-1]))
        assert names - set(sys.stdlib_module_names) <= ALLOWED[folder], path


def test_that_check_sees_every_form_of_import():
    text = "import ray.util\nfrom ...farm.x import y\nfrom ... import core\ndef f():\n    from . import z"
    assert set(imported(text, ("analysis", "figures"))) == {"ray", "farm", "core", "analysis"}


def test_every_package_is_in_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {path.parent for top in ("core", "analysis", "farm") for path in (ROOT / top).rglob("*.py")}
    assert {".".join(["omegafarm", *folder.relative_to(ROOT).parts]) for folder in folders} <= set(listed)


def test_the_version_is_the_packages():
    assert omegafarm.farm.__version__ == tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]


@pytest.mark.parametrize("package", [omegafarm.farm, omegafarm.analysis])
def test_the_public_names_are_those_listed(package):
    section = (ROOT / "docs/python.md").read_text().split(f"## `{package.__name__}`")[1].split("\n## ")[0]
    listed = {name for cell in re.findall(r"(?m)^\| (`[^|]*)", section) for name in re.findall(r"`(\w+)`", cell)}
    assert listed == set(package.__all__)
    assert all(getattr(package, name).__doc__ for name in listed)


def test_every_command_and_key_is_in_the_manual():
    commands, keys = (ROOT / "docs/commands.md").read_text(), (ROOT / "docs/config.md").read_text()
    keys += (ROOT / "docs/hard-cores.md").read_text()
    for command in app.registered_commands:
        assert f"| `{command.name} " in commands
    for section in (Config, SystemSection, LadderSection, RunSection, *KINDS.values()):
        for key in section.model_fields:
            assert re.search(rf"[`.\[]{key}\b", keys), key


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_paths_in_the_manual_lead_somewhere(page):
    text = page.read_text()
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / name if name else page
        assert target.exists(), name
        headings = re.findall(r"(?m)^#+ (.*)", target.read_text()) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
    for path in re.findall(r"`((?:core|analysis|farm|tests|configs|benchmarks)/[\w./-]*)`", text):
        assert (ROOT / path).exists(), path
