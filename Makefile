# Needs Python 3.11 or later, and Rust. Everything else goes into .venv.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

export VIRTUAL_ENV := $(abspath $(VENV))
# maturin refuses to choose between two environments.
unexport CONDA_PREFIX
export PYO3_PYTHON := $(abspath $(BIN)/python)

.PHONY: build demo figures test lint reference check-install bench bench-kernels

build: $(VENV)/build.group
	$(BIN)/maturin develop --release --quiet

demo: build
	$(BIN)/python examples/demo.py

figures: build
	cd docs/figures && for name in *.png; do $(VIRTUAL_ENV)/bin/python ../../examples/$${name%.png}.py || exit; done

test: build $(VENV)/test.group
	cargo test --package truecov
	$(BIN)/python -m pytest --quiet --numprocesses auto --dist worksteal

lint: build $(VENV)/lint.group
	cargo fmt --all --check
	cargo clippy --workspace --all-targets --all-features -- --deny warnings
	RUSTDOCFLAGS="--deny warnings" cargo doc --package truecov --no-deps
	$(BIN)/ruff format --check
	$(BIN)/ruff check
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest truecov._core

reference: $(VENV)/test.group
	$(BIN)/python tests/support/make_reference.py $(ONLY)

check-install: $(VENV)/install.group
	$(BIN)/python tools/check_install.py $(ONLY)

bench: build $(VENV)/bench.group
	$(BIN)/python benches/run.py $(ONLY)

bench-kernels:
	cargo bench --package truecov --features bench

# Dependency groups need pip 25.1.
$(VENV)/ready:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet 'pip>=25.1'
	touch $@

$(VENV)/%.group: pyproject.toml $(VENV)/ready
	$(BIN)/python -m pip install --quiet --group $*
	touch $@
