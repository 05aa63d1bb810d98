"""Install mecgym into a new venv outside the checkout, and use it there as the README does.

With no argument this builds and installs a wheel. An argument is a pip requirement to install
instead, such as a git+file:// URL.
"""

import re
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
INSTALLED = """
import importlib.resources, sys
for package in ("mecgym", "mecgym_agents"):
    files = importlib.resources.files(package)
    if not str(files).startswith(sys.prefix) or not (files / "py.typed").is_file():
        sys.exit(f"{package} is not installed whole: {files}")
"""
ONLINE = """
import gymnasium, mecgym
from mecgym_agents import solve
for name in ("Online-v0", "Bursty-v0", "City-v0", "Latency-v0"):
    env = gymnasium.make(f"mecgym/{name}")
    env.reset(seed=0)
    stream = env.unwrapped.instance
    agent, greedy = (mecgym.audit(stream, solve(x, stream)) for x in ("ppo", "greedy"))
    assert agent.feasible and agent.saving_j > greedy.saving_j, name
env = gymnasium.make("mecgym/BurstyPerJob-v0")
env.reset(seed=0)
assert env.unwrapped.fork(0, 20).step(2)[1] == env.step(2)[1] > 0
from mecgym_agents import TrainSettings
assert TrainSettings("BurstyPerJob-v0", algo="dqn").hyperparameters
"""


def run(*command: str | Path, cwd: Path) -> None:
    print("$", *(str(word).strip().splitlines()[0] for word in command), flush=True)
    subprocess.run(command, cwd=cwd, check=True)


def build_wheel(scratch: Path) -> Path:
    """From a copy, by way of the sdist, so that nothing stale in the checkout gets in."""

    def skip(folder: str, names: list[str]) -> set[str]:
        outputs = ("build", "dist", "runs", "site") if Path(folder) == ROOT else ()
        return shutil.ignore_patterns(".*", "*.egg-info", "__pycache__", *outputs)(folder, names)

    source = shutil.copytree(ROOT, scratch / "source", ignore=skip)
    run(sys.executable, "-m", "build", "--quiet", "--outdir", scratch, source, cwd=scratch)
    return next(scratch.glob("*.whl"))


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name).resolve()
        requirement = sys.argv[1] if len(sys.argv) > 1 else build_wheel(scratch)
        venv.create(scratch / "venv", with_pip=True, symlinks=True)
        python, mecgym = scratch / "venv/bin/python", scratch / "venv/bin/mecgym"
        pins = ROOT / "constraints.txt"
        run(python, "-m", "pip", "install", "--quiet", "-c", pins, requirement, cwd=scratch)

        project = scratch / "project"
        (project / "agents").mkdir(parents=True)
        (project / "agents/__init__.py").write_text("raise SystemExit('the wrong agents package')")
        run(python, "-c", INSTALLED, cwd=project)
        typed = shutil.copy(ROOT / ".ci/typed_program.py", project)
        checker = sys.executable, "-m", "mypy", "--strict", "--python-executable", python
        run(*checker, typed, cwd=project)
        readme = (ROOT / "README.md").read_text(encoding="utf-8")
        for block in re.findall(r"```python\n(.*?)```", readme, re.DOTALL):
            run(python, "-c", block, cwd=project)
        run(mecgym, "train", "--total-timesteps", "8192", "--count", "50", cwd=project)
        run(mecgym, "evaluate", "--count", "50", cwd=project)
        run(mecgym, "evaluate", "--fixed-power", "--policies", "ppo", "--count", "50", cwd=project)
        ranked = "--env", "FarRanked-v0", "--total-timesteps", "8192", "--count", "2"
        run(mecgym, "train", *ranked, "--validation-instances", "2", cwd=project)
        run(python, "-c", ONLINE, cwd=project)


if __name__ == "__main__":
    main()
