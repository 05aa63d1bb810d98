PYTHON ?= python3
BIN := .venv/bin
# Two levels of install: what training needs, and all that the checks need.
RUNTIME := .venv/.runtime
READY := .venv/.ready

.PHONY: install train test bench wheel-check agent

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

test: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2 --dist loadfile $(ARGS)

bench: $(RUNTIME)
	$(BIN)/python benchmarks/speed.py $(ARGS)

wheel-check: $(READY)
	$(BIN)/python .ci/check_install.py $(ARGS)

# Trains the shipped agent in runs/shipped, and copies it into the package.
agent: $(RUNTIME)
	$(BIN)/python train.py --out runs/shipped --width 64 --heads 4 --batch-size 512 \
	  --warm-start optimal --warm-start-timesteps 2129920 --warm-start-learning-rate 0.003 \
	  --total-timesteps 319488 --learning-rate 0.00003 --gae-lambda 0.95 --vf-coef 0.01 \
	  --validation-instances 3000 --validations 10 --mix Medium-v0 Far-v0 Unlimited-v0 \
	  Medium-v0,radius_m=400 \
	  Medium-v0,num_users=24,num_subcarriers=12,cloudlet_hz=1.5e9 \
	  Medium-v0,min_data_bits=500,max_data_bits=1500,min_deadline_s=0.03 \
	  Medium-v0,num_subcarriers=16,radius_m=600 \
	  Far-v0,radius_m=300,cloudlet_hz=inf \
	  Far-v0,num_users=24,num_subcarriers=10,radius_m=500,cloudlet_hz=4e9 \
	  Far-v0,radius_m=200,cloudlet_hz=1.5e10,min_deadline_s=0.008,max_deadline_s=0.02 \
	  Paper-v0,num_users=6,num_subcarriers=6,radius_m=1800,cloudlet_hz=9e8 \
	  Paper-v0,num_users=14,num_subcarriers=6,cloudlet_hz=9e8
	cp runs/shipped/agent.json runs/shipped/agent.safetensors runs/shipped/settings.json agents/snapshot/agent/shipped/
