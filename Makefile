# The first Python from 3.11 to 3.14 on the PATH; choose another with `make PYTHON=...`.
PYTHON ?= $(shell for p in python3 python3.14 python3.13 python3.12 python3.11 python; do \
	$$p -c 'import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 14))' 2>/dev/null && echo $$p && break; done)
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
# The tests start many processes. If Python may not write bytecode, each of them compiles the edited files again.
PYTEST := PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest -n 2 --dist loadfile --no-loadscope-reorder

.PHONY: run setup check test lint bench pins test-ui test-install test-windows test-torch test-slurm

run: .venv/installed
	$(BIN)/python run.py -m algo=ao,mm N=4,8,12

setup: .venv/installed

# The quick check while you work. `make lint test` is the complete one.
check: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(PYTEST) -m 'not (process or slow or browser or install or windows or torch or slurm)'

test: .venv/installed-dev
	$(PYTEST)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(BIN)/mypy --platform darwin --cache-dir .mypy_cache/darwin

bench: .venv/installed
	$(BIN)/python -m benchmarks $(SECTIONS)

# Computes again only the points whose first layouts have moved.
pins: .venv/installed
	$(BIN)/python run.py paper $(basename $(notdir $(wildcard experiments/*.yaml))) --pin

# Needs Chromium or Chrome on the PATH, or its path in CHROMIUM.
test-ui: .venv/installed-dev
	$(BIN)/python -m pytest -m browser

# Installs a wheel, and the last commit through git, into new venvs. A third gets the lowest declared versions,
# which needs Python 3.11 or 3.12. A fourth follows the README of a pack.
test-install: .venv/installed-dev
	$(BIN)/python -m pytest -m install tests/platforms/test_install.py

# Runs the last commit on Windows Python under Wine. tests/platforms/wine.py says what that needs.
test-windows: .venv/installed-dev
	$(BIN)/python -m pytest -m windows tests/platforms/test_windows.py

# Starts a SLURM of one node on loopback. It needs root, and Debian's slurmctld, slurmd and slurm-client.
test-slurm: .venv/installed-dev
	$(BIN)/python -m pytest -m slurm tests/platforms/test_slurm.py

# PyTorch is large, so it gets a venv of its own. The gradients are tested there with JAX too.
test-torch: .venv-torch/installed
	.venv-torch/bin/python -m pytest -m 'torch or not torch' tests/platforms/test_torch.py tests/test_physics.py

.venv-torch/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv-torch
	.venv-torch/bin/python -m pip install --quiet -c constraints.txt -e '.[dask]' hypothesis jax pytest torch==2.13.0
	touch $@

# pip compiles no bytecode for an editable install, and where Python may not write it, every command would pay for that.
.venv/installed: pyproject.toml constraints.txt
	@test -n "$(PYTHON)" || { echo "pinchcast needs Python 3.11 to 3.14: make PYTHON=/path/to/python"; exit 2; }
	@echo "Setting up .venv, which takes a minute or two." >&2
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(PIP) -e .
	$(BIN)/python -m compileall -q src
	touch $@

.venv/installed-dev: .venv/installed
	$(PIP) -e '.[dev]'
	touch $@
