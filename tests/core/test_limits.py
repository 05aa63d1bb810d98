"""The memory that a process may have, on each kind of machine."""

import gymnasium as gym
import pytest
from support import needs_posix, python

from mecgym import RefusedError
from mecgym.core import limits

GB = 10**9
V1_NO_LIMIT = 9223372036854771712
STEP = "system.slice/slurmstepd.scope/job_7/step_0"


@pytest.fixture
def control_groups(tmp_path, monkeypatch):
    def describe(own, files):
        for name, limit in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{limit}\n")
        if own:
            (tmp_path / "own").write_text(own)
        limits._fixed_limits.cache_clear()

    monkeypatch.setattr(limits, "_CGROUPS", tmp_path)
    monkeypatch.setattr(limits, "_OWN_CGROUPS", tmp_path / "own")
    yield describe
    limits._fixed_limits.cache_clear()


@pytest.mark.parametrize(
    ("own", "files"),
    [
        ("0::/\n", {"memory.max": GB}),
        (f"0::/{STEP}\n", {f"{STEP}/memory.max": GB}),
        (f"0::/{STEP}/user/task_0\n", {f"{STEP}/memory.max": "max", f"{STEP}/../memory.max": GB}),
        (
            "5:cpu,cpuacct:/other\n4:memory:/slurm/uid_1/job_7/step_0\n0::/\n",
            {
                "memory/memory.limit_in_bytes": V1_NO_LIMIT,
                "memory/other/memory.limit_in_bytes": 1,
                "memory/slurm/uid_1/job_7/memory.limit_in_bytes": GB,
                "memory/slurm/uid_1/job_7/step_0/memory.limit_in_bytes": 2 * GB,
            },
        ),
        ("4:memory:/docker/abc\n", {"memory/memory.limit_in_bytes": GB}),
        ("", {"memory.max": GB}),
    ],
    ids=[
        "container",
        "job",
        "above the job",
        "job in version 1",
        "container in version 1",
        "no proc",
    ],
)
def test_the_limit_of_a_container_or_a_job_is_found(control_groups, own, files):
    control_groups(own, files)
    limits.check_memory("it", GB)
    with pytest.raises(RefusedError, match=r"limit is 1\.0 GB, by .* container or job"):
        limits.check_memory("it", GB + 1)


def test_without_sysconf_or_control_groups_the_machine_is_the_limit(control_groups, monkeypatch):
    monkeypatch.delattr("os.sysconf", raising=False)
    control_groups("", {})
    with pytest.raises(RefusedError, match="by this machine's memory"):
        gym.make_vec("mecgym/Large-v0", 10**9)


@needs_posix("ulimit")
def test_the_memory_check_heeds_ulimit():
    code = """
import resource, gymnasium as gym, mecgym
resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))
try:
    gym.make_vec("mecgym/Large-v0", 30_000)
except mecgym.RefusedError as error:
    print(error)
"""
    assert "ulimit" in python(code)
