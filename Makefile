PY := .venv/bin/python

.PHONY: demo test test-all install lint docs paper kernel
.NOTPARALLEL:

demo: install
	.venv/bin/petscbte steady --gas Ar --field 1:1000:13 --plot demo.png

test: .venv/.has-test
	$(PY) -m pytest -n 2 --dist worksteal -m "not slow"

test-all: .venv/.has-test
	$(PY) -m pytest -n 2 --dist worksteal

install: .venv/.has-runtime

lint: .venv/.has-dev
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	$(PY) -m mypy

docs: .venv/.has-docs
	$(PY) -m mkdocs build --strict
	@echo "The site is in build/site. To read it with its search: $(PY) -m mkdocs serve"

paper: install
	$(PY) runs/paper/all.py

kernel: .venv/.has-test
	$(PY) -m codegen.coulomb

# A stamp is written only after a complete install, so an interrupted one runs again.
.venv/.has-runtime: pyproject.toml install.sh
	@./install.sh
	@touch $@

.venv/.has-test: pyproject.toml install.sh
	@./install.sh --extras test
	@touch $@ .venv/.has-runtime

.venv/.has-docs: pyproject.toml install.sh
	@./install.sh --extras docs
	@touch $@ .venv/.has-runtime

.venv/.has-dev: pyproject.toml install.sh
	@./install.sh --extras dev
	@touch $@ .venv/.has-runtime .venv/.has-test
