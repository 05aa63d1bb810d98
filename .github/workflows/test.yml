name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  linux:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.12", "3.13"]
    env:
      # On Linux, pip would take the CUDA build of PyTorch, of several GB. uv can ask for the CPU's.
      CPU_TORCH: pipx run uv pip install --torch-backend cpu --constraint constraints.txt torch
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
          cache: pip
          cache-dependency-path: |
            pyproject.toml
            constraints.txt
            examples/libraries/requirements.txt
      - run: python -m venv .venv
      - run: $CPU_TORCH --python .venv
      - run: make test
      - run: make public-compiler
      - name: Try a wheel and the other libraries, whose new venvs find PyTorch on PYTHONPATH
        if: matrix.python == '3.11'
        run: |
          $CPU_TORCH --python .venv --no-deps --target "$RUNNER_TEMP/torch"
          PYTHONPATH="$RUNNER_TEMP/torch" make wheel-check libraries

  # These use the README's commands for a machine without make. pip takes a CPU build there.
  without-make:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: |
            pyproject.toml
            constraints.txt
      - run: python -m pip install -c constraints.txt -e ".[dev]"
      - run: python train.py
      - run: python -m pytest -q -n 2 --dist loadfile
