PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench docs

demo: .venv/demo.installed
	$(BIN)/python tutorials/demo.py

test: .venv/dev.installed
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 --dist worksteal

lint: .venv/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/bench.installed
	$(BIN)/python -m benchmarks $(SECTIONS)

docs: .venv-docs/installed
	rm -rf build/site
	.venv-docs/bin/python docs/site/stage.py build/site-source
	.venv-docs/bin/python -m sphinx -q -E -W --keep-going build/site-source build/site

# The site's tools have an environment of their own, which reads the demo's packages.
SITE_PACKAGES := -c "import sysconfig; print(sysconfig.get_path('purelib'))"
.venv-docs/installed: docs/site/requirements.txt .venv/demo.installed
	$(PYTHON) -m venv .venv-docs
	echo "import site; site.addsitedir('$$($(BIN)/python $(SITE_PACKAGES))')" \
		>"$$(.venv-docs/bin/python $(SITE_PACKAGES))/demo.pth"
	.venv-docs/bin/pip install -q -c constraints.txt -r $<
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

# torch goes first and by its exact version, so that a CPU build at hand is the one taken.
.PRECIOUS: .venv/%.installed
.venv/%.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install -q -c constraints.txt $(shell grep '^torch==' constraints.txt)
	$(BIN)/pip install -q -c constraints.txt -e ".[$*]"
	touch $@
