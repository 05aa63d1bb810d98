"""Who may import whom. The layers are read from the table in docs/code.md."""

import graphlib
import re

import grimp
import pytest
from support import ROOT

PROBLEMS = ("snapshot", "online")


def documented_layers():
    """From the bottom. A module belongs to the longest name that it starts with."""
    table = (ROOT / "docs/code.md").read_text("utf-8").split("## Layers")[1].split("\n## ")[0]
    cells = re.findall(r"^\| (`.*?) \|", table, re.MULTILINE)
    paths = [re.findall(r"`([\w/.]+)`", cell) for cell in reversed(cells)]
    dotted = [[re.sub(r"/$|\.py$", "", path).replace("/", ".") for path in row] for row in paths]
    return [[re.sub("^agents", "mecgym_agents", name) for name in row] for row in dotted]


LAYERS = documented_layers()


@pytest.fixture(scope="module")
def imports():
    """Every module's imports, those inside functions included. The agents' front door is lazy."""
    graph = grimp.build_graph(
        "mecgym", "mecgym_agents", include_external_packages=True, cache_dir=None
    )
    ours = [module for module in graph.modules if module.startswith("mecgym")]
    found = {module: graph.find_modules_directly_imported_by(module) for module in ours}
    return found | {"mecgym_agents": set()}


def layer(module):
    named = [(name, at) for at, names in enumerate(LAYERS) for name in names]
    return max((len(name), at) for name, at in named if f"{module}.".startswith(f"{name}."))[1]


def problem(module):
    return next((name for name in PROBLEMS if module.split(".")[1:2] == [name]), None)


def edges(imports):
    return [(a, b) for a, targets in imports.items() for b in targets if b.startswith("mecgym")]


def test_there_is_no_cycle(imports):
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > 100


def test_no_module_imports_from_a_higher_layer(imports):
    assert len(LAYERS) > 10
    assert [(a, b) for a, b in edges(imports) if layer(b) > layer(a)] == []


def test_neither_problem_imports_the_other(imports):
    assert [(a, b) for a, b in edges(imports) if {problem(a), problem(b)} == set(PROBLEMS)] == []


def test_shared_code_knows_a_problem_only_through_its_interface(imports):
    shared = [(a, b) for a, b in edges(imports) if a.startswith("mecgym_agents") and not problem(a)]
    assert [(a, b) for a, b in shared if problem(b)] == []


def test_the_envs_need_no_torch_and_the_audits_no_kernel(imports):
    assert [m for m in imports if m.split(".")[0] == "mecgym" and "torch" in imports[m]] == []
    reached = {module for module in imports if module.endswith(".audit")}
    while more := set().union(*(imports.get(module, ()) for module in reached)) - reached:
        reached |= more
    assert "numpy" in reached
    assert "numba" not in reached
