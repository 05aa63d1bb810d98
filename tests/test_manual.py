"""The manual's code runs, and prints what the manual says."""

import doctest
import re
import runpy

import pytest
from support import ROOT


@pytest.mark.parametrize(
    "page", ["README.md", "docs/online.md", "docs/teams.md", "docs/code.md", "docs/per-job.md"]
)
def test_the_code_runs(page, capsys):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    assert blocks
    for block in blocks:
        exec(block, {})
        assert capsys.readouterr().out


def test_the_tutorial_gives_its_numbers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = doctest.testfile(str(ROOT / "docs/tutorial.md"), False, encoding="utf-8")
    assert result.attempted > 20
    assert result.failed == 0


def test_the_api_reference_has_every_public_name():
    import mecgym.files
    import mecgym_agents

    listed = set(re.findall(r"^::: .*\.(\w+)$", (ROOT / "docs/api.md").read_text("utf-8"), re.M))
    public = {*mecgym.__all__, *mecgym.files.__all__, *mecgym_agents.__all__}
    assert public - listed == set()


def test_the_readmes_links_lead_somewhere():
    paths = re.findall(r"\]\((docs/[^)#]+)", (ROOT / "README.md").read_text("utf-8"))
    assert len(paths) > 10
    assert [path for path in paths if not (ROOT / path).is_file()] == []


@pytest.mark.parametrize("script", sorted(path.name for path in ROOT.glob("benchmarks/*.py")))
def test_the_scripts_behind_its_figures_still_import(script, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    assert runpy.run_path(str(ROOT / "benchmarks" / script))["__doc__"]
