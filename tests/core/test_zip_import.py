"""The packages work when they are imported from a zip archive."""

import os
import zipfile
from pathlib import Path

import pytest
from support import EXAMPLES, ROOT, python

DIGESTS = """
import mecgym.snapshot.kernels.draw as draw
from mecgym.core.cache import files_digest, module_digest, source_digest, source_path
from mecgym_agents.evaluation.shipped_results import code_of
from mecgym_agents.policy.result_cache import _SOURCES
print(module_digest(draw.__name__), source_digest(*_SOURCES), files_digest(code_of("online")))
print(source_digest(source_path("mecgym.core.compiler").parent))
"""
WHERE = "from mecgym.core.cache import source_path; print(source_path('mecgym'))"


@pytest.fixture
def packed(tmp_path):
    """Packs both packages as a wheel has them, and gives the options that make Python use that."""

    def pack(name="packages.zip", prefix="", edited=None, **variables):
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            for folder, package in (("mecgym", "mecgym"), ("agents", "mecgym_agents")):
                for path in (ROOT / folder).rglob("*.*"):
                    member = Path(package, path.relative_to(ROOT / folder)).as_posix()
                    if "__pycache__" not in member:
                        edit = b"# An edit." if member == edited else b""
                        archive.writestr(prefix + member, path.read_bytes() + edit)
        variables["PYTHONPATH"] = str(tmp_path / name / prefix)
        return {"cwd": tmp_path, "env": os.environ | variables}

    return pack


def test_digests_are_those_of_the_source_and_follow_an_edit(packed):
    usual = python(DIGESTS).split()
    assert python(DIGESTS, **packed("x.whl", prefix="lib/")).split() == usual
    edited = python(DIGESTS, **packed(edited="mecgym/physics/elementary.py")).split()
    assert [a == b for a, b in zip(usual, edited, strict=True)] == [False, False, False, True]


def test_a_damaged_copy_is_mended(packed):
    options = packed()
    copy = Path(python(WHERE, **options))
    assert copy.is_relative_to(os.environ["MECGYM_CACHE_DIR"])
    copy.write_bytes(b"")
    copy.with_name("py.typed").unlink()
    python(WHERE, **options)
    assert copy.read_bytes() == (ROOT / "mecgym/__init__.py").read_bytes()
    assert copy.with_name("py.typed").exists()


def test_without_a_cache_the_copy_is_temporary(packed, tmp_path):
    options = packed(MECGYM_CACHE_DIR=str(tmp_path / "packages.zip"))  # That is not a folder.
    assert not Path(python(WHERE, **options)).parents[1].exists()


def test_an_archive_without_source_is_refused(tmp_path):
    with zipfile.PyZipFile(tmp_path / "x.zip", "w") as archive:
        archive.writestr("compiled/__init__.py", "")
        (tmp_path / "module.py").touch()
        archive.writepy(tmp_path / "module.py", "compiled")
    program = """
import sys
sys.path.insert(0, "x.zip")
import compiled.module
from mecgym.core.cache import module_digest
try:
    module_digest("compiled.module")
except ImportError as error:
    print(error)
"""
    assert "needs the .py source of compiled.module" in python(program, cwd=tmp_path)


@pytest.mark.slow
def test_a_run_records_its_version_without_the_metadata_of_an_installation(packed, tmp_path):
    program = """
import importlib.metadata
import mecgym, mecgym_agents
installed = importlib.metadata.version
importlib.metadata.version = lambda name: installed("absent" if name == "mecgym" else name)
settings = mecgym_agents.TrainSettings(total_timesteps=1, validation_instances=2)
mecgym_agents.train(settings, "run")
print(mecgym.__version__)
"""
    version = python(program, **packed()).strip()
    assert f'"mecgym": "{version}"' in (tmp_path / "run/settings.json").read_text()


@pytest.mark.slow
def test_envs_shipped_files_and_matlab_files(packed):
    program = f"""
import gymnasium, mecgym, mecgym_agents
from mecgym.files import ReadOptions, read_file
from mecgym_agents.online import fitting
from mecgym_agents.online.agent.policy import AgentPolicy
from mecgym_agents.training.hyperparameters import own_defaults

env = gymnasium.make("mecgym/Paper-v0")
env.reset(seed=0)
print(env.step(0)[1])
options = ReadOptions(variable="h", axes="frames,users,subcarriers", noise_w=7e-11)
instance = read_file({str(EXAMPLES / "data/channels.mat")!r}, options).instances[0]
print(mecgym_agents.solve("ppo", instance).power_w.tolist())
print(AgentPolicy().network.shape, len(fitting._entries()), own_defaults("mecgym/Paper-v0", False))
print(mecgym.__file__)
"""
    *zipped, source = python(program, **packed()).splitlines()
    assert "packages.zip" in source
    assert zipped == python(program).splitlines()[:-1]
