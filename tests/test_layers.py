"""Who may import whom. docs/code.md shows the layers."""

import graphlib

import grimp
import pytest

PROBLEMS = ("snapshot", "online")
LAYERS = [  # From the bottom. A module belongs to the longest name that it starts with.
    ["mecgym.core"],
    ["mecgym.physics"],
    [f"mecgym.{problem}" for problem in PROBLEMS],
    ["mecgym.worlds", "mecgym.sets"],
    ["mecgym.files"],
    ["mecgym.envs"],
    [f"mecgym.{p}.{part}" for p in PROBLEMS for part in ("env", "vector_env", "wrappers", "team")],
    ["mecgym"],
    ["mecgym_agents"],
    [f"mecgym_agents.{problem}" for problem in PROBLEMS],
    [f"mecgym_agents.{part}" for part in ("problem", "named", "policies", "reference_reward")],
    ["mecgym_agents.runs"],
    ["mecgym_agents.scoring"],
    ["mecgym_agents.training"],
    ["mecgym_agents.cli", "mecgym_agents.__main__"],
]


@pytest.fixture(scope="module")
def imports():
    """Every module's imports, those inside functions included. The two front doors import all."""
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
    assert [(a, b) for a, b in edges(imports) if layer(b) > layer(a)] == []


def test_neither_problem_imports_the_other(imports):
    assert [(a, b) for a, b in edges(imports) if {problem(a), problem(b)} == set(PROBLEMS)] == []


def test_shared_code_knows_a_problem_only_through_its_record(imports):
    shared = [(a, b) for a, b in edges(imports) if a.startswith("mecgym_agents") and not problem(a)]
    assert [(a, b) for a, b in shared if problem(b)] == []


def test_the_world_needs_no_torch_and_the_audits_no_kernel(imports):
    assert [m for m in imports if m.split(".")[0] == "mecgym" and "torch" in imports[m]] == []
    reached = {module for module in imports if module.endswith(".audit")}
    while more := set().union(*(imports.get(module, ()) for module in reached)) - reached:
        reached |= more
    assert "numpy" in reached
    assert "numba" not in reached
