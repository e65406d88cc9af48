PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test test-kafka test-lowest soak lint bench lock

install: .venv/built

.venv/installed: requirements.lock
	@$(PYTHON) -c 'import sys; sys.exit("stream-engine needs Python 3.11 or later" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --require-hashes --no-deps -r requirements.lock
	@touch $@

# Compiles the core in place, again whenever one of its sources has changed. The rest gets bytecode, as in any install.
.venv/built: .venv/installed pyproject.toml setup.py stream_engine/compiled.py $(shell $(PYTHON) stream_engine/compiled.py)
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable .
	$(BIN)/python -m compileall -q stream_engine
	@touch $@
	@$(BIN)/stream-engine --version

demo: install
	@exec $(BIN)/stream-engine demo

test: install
	$(BIN)/pytest -q -n 2 --dist loadfile -m 'not apache'
	INTERPRET_STREAM_ENGINE=1 $(BIN)/pytest -q -n 2 tests/core tests/properties

test-kafka: install
	$(BIN)/pytest -q -n 2 --dist loadfile -m 'servers or apache' --kafka apache --ignore tests/soak
	$(BIN)/pytest -q -m apache --kafka apache tests/soak

# The tests that use each library most, on the lowest versions that pyproject.toml allows, and the core as compiled.
test-lowest: install .venv-lowest/installed
	PYTHONPATH="$(CURDIR)" .venv-lowest/bin/pytest -q -n 2 --dist loadfile -m 'not apache' \
		tests/web/test_api.py tests/web/test_load.py tests/service/test_connections.py \
		tests/cli/test_run.py tests/cli/test_sources.py tests/cluster/backfill/test_command.py \
		tests/demo/test_display.py tests/formats/files tests/formats/output tests/formats/tables \
		tests/formats/messages/test_decoding.py tests/core/matching/test_functions.py \
		tests/language/test_errors.py tests/learning/discovery/gars tests/learning/models tests/test_api.py

# Of the package itself only the metadata is copied, since an install would compile the core again.
.venv-lowest/installed: pyproject.toml | install
	$(BIN)/python -m venv --clear .venv-lowest
	.venv-lowest/bin/pip install --quiet uv
	.venv-lowest/bin/uv pip install --quiet --python .venv-lowest --resolution lowest-direct \
		-r pyproject.toml --extra backfill --extra demo --extra rdf --extra xlsx
	.venv-lowest/bin/uv pip freeze --quiet --python .venv-lowest > .venv-lowest/bounds
	.venv-lowest/bin/uv pip install --quiet --python .venv-lowest --constraints .venv-lowest/bounds \
		confluent-kafka hypothesis jsonschema pandas polars pytest pytest-asyncio pytest-timeout pytest-xdist \
		trustme xlsxwriter
	cp -R .venv/lib/python*/site-packages/stream_engine-*.dist-info .venv-lowest/lib/python*/site-packages
	@touch $@

FAULTS ?= 300
SEED ?= 1

soak: install
	$(BIN)/python -m tests.soak --faults $(FAULTS) --seed $(SEED)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install .venv-peers/installed
	cargo build --quiet --release --manifest-path benchmarks/peers/differential/Cargo.toml
	$(BIN)/python -m benchmarks $(if $(ICEWS14),--icews14 $(ICEWS14))

.venv-peers/installed: benchmarks/peers/requirements.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet -r $<
	@touch $@

# Needs uv. Run it after changing the dependencies in pyproject.toml.
lock:
	uv pip compile --quiet --universal --python-version 3.11 --generate-hashes --no-header --no-annotate \
		--extra dev pyproject.toml -o requirements.lock
