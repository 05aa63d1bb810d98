PYTHON ?= python3
BIN := .venv/bin
# Two levels of install: what training needs, and all that the checks need.
RUNTIME := .venv/.runtime
READY := .venv/.ready

.PHONY: install train quick test public-compiler bench wheel-check libraries docs agent \
  fixed-power-agent online-agent fits references

install: $(READY)

$(RUNTIME): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -c constraints.txt -e .
	touch $@

$(READY): $(RUNTIME)
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[dev]"
	touch $@

# Flags go in ARGS, as in: make train ARGS="--seed 1"
train: $(RUNTIME)
	$(BIN)/python train.py $(ARGS)

quick: $(READY)
	$(BIN)/pytest -q -n 2 --dist loadfile -m "not slow" $(ARGS)

test: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mkdocs build
	$(BIN)/pytest -q -n 2 --dist loadfile $(ARGS)

# A small part of the tests, with kernels that are compiled through numba's public interface alone.
public-compiler: $(READY)
	MECGYM_COMPILER=public $(BIN)/pytest -q tests/core/test_either_compiler.py

docs: $(READY)
	$(BIN)/mkdocs build

bench: $(RUNTIME)
	$(BIN)/python benchmarks/speed.py $(ARGS)

# TorchRL and Tianshou pin versions of their own, so they get a venv of their own.
LIBRARIES := .venv-libraries

$(LIBRARIES)/.ready: pyproject.toml constraints.txt examples/libraries/requirements.txt
	$(PYTHON) -m venv $(LIBRARIES)
	$(LIBRARIES)/bin/python -m pip install --quiet -c constraints.txt -e ".[pettingzoo]" \
	  -r examples/libraries/requirements.txt
	touch $@

libraries: $(LIBRARIES)/.ready
	$(LIBRARIES)/bin/python examples/libraries/check.py

wheel-check: $(READY)
	$(BIN)/python .ci/check_install.py $(ARGS)

# The constants of the online rules for the registered ids.
fits: $(RUNTIME)
	$(BIN)/python benchmarks/fits.py

# The results of the slow reference policies on the registered ids. They build on the fits.
references: $(RUNTIME)
	$(BIN)/python benchmarks/references.py

# Each trains one shipped agent in runs/, and copies it into the package.
AGENT_FILES := agent.json agent.safetensors settings.json
SNAPSHOT_MIX := Far-v0 Far-v0,num_users=28 Far-v0,num_users=26 \
  Far-v0,num_users=24,num_subcarriers=12 Medium-v0 Paper-v0,num_users=5,num_subcarriers=12 \
  Paper-v0,num_users=12,num_subcarriers=6 Paper-v0,num_users=6,num_subcarriers=4

agent: $(RUNTIME)
	$(BIN)/python train.py --out runs/shipped --width 56 --layers 0 --batch-size 512 --vary 0.5 \
	  --warm-start optimal --warm-start-timesteps 983040 --warm-start-epochs 3 \
	  --warm-start-learning-rate 0.003 --total-timesteps 1474560 --learning-rate 0.0005 \
	  --vf-coef 0.1 --validation-instances 500 --mix $(SNAPSHOT_MIX)
	cp $(addprefix runs/shipped/,$(AGENT_FILES)) agents/snapshot/agent/shipped/

fixed-power-agent: $(RUNTIME)
	$(BIN)/python train.py --fixed-power --out runs/shipped-fixed-power --width 56 --layers 0 \
	  --batch-size 1024 --vary 0.3 --total-timesteps 4915200 --learning-rate 0.0015 \
	  --ent-coef 0.005 --validation-instances 200 --mix $(SNAPSHOT_MIX) \
	  Medium-v0,num_users=18 Medium-v0,num_users=22 Medium-v0,num_users=24
	cp $(addprefix runs/shipped-fixed-power/,$(AGENT_FILES)) \
	  agents/snapshot/agent/shipped/fixed_power/

online-agent: $(RUNTIME)
	$(BIN)/python train.py --out runs/shipped-online --env Bursty-v0 --width 128 --vary 0.55 \
	  --total-timesteps 9830400 --n-envs 512 --batch-size 1024 --learning-rate 0.002 \
	  --gae-lambda 0.8 --max-grad-norm 2 --validations 2 --validation-instances 4 \
	  --mix Online-v0 City-v0 Latency-v0 Online-v0,num_frames=250 Bursty-v0,num_frames=150 \
	  Online-v0,jobs_per_s=25 Bursty-v0,num_subcarriers=32 \
	  Online-v0,min_deadline_s=0.2,max_deadline_s=0.6 \
	  Latency-v0,num_cloudlets=2,jobs_per_s=200,min_deadline_s=0.25,max_deadline_s=0.6
	cp $(addprefix runs/shipped-online/,$(AGENT_FILES)) agents/online/agent/shipped/
