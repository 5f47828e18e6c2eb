PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs wheel minimums

demo: .venv/all.installed
	$(BIN)/otsengine switch pglib_opf_case118_ieee --outages all --max-actions 3 --time-limit 15

test: .venv/dev.installed
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: .venv/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/dev.installed
	$(BIN)/sphinx-build --fresh-env --fail-on-warning --quiet --conf-dir docs . site
	cp site/README.html site/index.html

wheel: .venv/dev.installed
	.ci/check-install $(BIN)/python

minimums:
	.ci/check-minimums $(PYTHON)

.PRECIOUS: .venv/%.installed
.venv/%.installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --prefer-binary --editable ".[$*]"
	touch $@
