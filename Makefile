PYTHON ?= python3
BIN := .venv/bin
STUBS := 1.29.0.post1

# Python compiles a module when it is first used, which is quicker than pip compiling them all.
INSTALL := $(BIN)/pip install -q --no-compile
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-long lint generate pictures wheels

demo: .venv/installed
	$(BIN)/rangeslot demo

test: .venv/ready
	$(BIN)/pytest -q -n auto --dist worksteal

test-long: .venv/ready
	$(BIN)/pytest -q -n auto --dist worksteal -m long

lint: .venv/ready .typings/rp2 .typings/esp32
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
	for port in rp2 esp32; do \
		MYPYPATH=.typings/$$port $(BIN)/mypy --config-file firmware/mypy.ini \
			--custom-typeshed-dir .typings/$$port --cache-dir .mypy_cache/$$port || exit 1; \
	done

generate: .venv/ready
	$(BIN)/python -m rangeslot_protocol.generate .

pictures: .venv/ready
	$(BIN)/python docs/images/draw.py

wheels: .venv/ready
	$(BIN)/python .ci/wheels 3.11 3.13

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(INSTALL) --prefer-binary -e .
	touch $@

.venv/ready: .venv/installed
	$(INSTALL) --prefer-binary -e '.[dev]'
	touch $@

.typings/%: | .venv/ready
	$(INSTALL) --target $@ micropython-$*-stubs==$(STUBS)
