PYTHON ?= python3
BIN := .venv/bin
STUBS := 1.29.0.post1

.PHONY: demo test lint generate

demo: .venv/ready
	$(BIN)/rangeslot demo

test: .venv/ready
	$(BIN)/pytest -q -n auto --dist worksteal

lint: .venv/ready .typings/rp2 .typings/esp32
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	for port in rp2 esp32; do \
		MYPYPATH=.typings/$$port $(BIN)/mypy --config-file firmware/mypy.ini \
			--custom-typeshed-dir .typings/$$port --cache-dir .mypy_cache/$$port || exit 1; \
	done

generate: .venv/ready
	$(BIN)/python -m rangeslot_protocol.generate .

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e '.[dev]'
	touch $@

.typings/%: | .venv/ready
	$(BIN)/pip install -q --target $@ micropython-$*-stubs==$(STUBS)
