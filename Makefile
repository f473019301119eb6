PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# CI sets CONSTRAINTS=constraints.txt, to get the same versions every time.
INSTALL := $(BIN)/python -m pip install $(if $(CONSTRAINTS),--constraint $(CONSTRAINTS))
CPU_TORCH := https://download.pytorch.org/whl/cpu
WEB_RUNTIME := onnxruntime-web@1.31.1

.PHONY: demo test test-oldest lint docs wheel constraints

demo: $(VENV)/.installed
	$(BIN)/python -m spdnet_lightning fit --config demo

test: $(VENV)/.installed-dev $(VENV)/web
	$(BIN)/python -m pytest --numprocesses 2

# The tests on the lower bound of every dependency. torchaudio must match torch.
test-oldest: $(VENV)/.installed-dev
	$(BIN)/uv venv --allow-existing --python $(BIN)/python $(VENV)/oldest
	$(BIN)/uv pip install --python $(VENV)/oldest --resolution lowest-direct \
		--editable '.[test]' 'torchaudio>=2.9'
	$(VENV)/oldest/bin/python -m pytest --numprocesses 2

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-dev
	$(BIN)/python -m docs_site
	$(BIN)/python -m zensical build --clean --strict
	$(BIN)/python -m docs_site.check
	@echo "To read it: $(BIN)/python -m http.server --bind 127.0.0.1 --directory build/site"

wheel: $(VENV)/.installed-dev
	.ci/check-wheel $(abspath $(BIN))/python

constraints: $(VENV)/.installed-dev
	echo "# The versions that CI tests, on Linux and Python 3.11. Written by: make constraints" > constraints.txt
	$(BIN)/python -m pip list --format freeze --exclude-editable --exclude pip | sed 's/+.*//' >> constraints.txt

# With no NVIDIA GPU, torch's CPU build saves several GB. pip's other sources are switched off for
# this step, since braindecode imports only if torch and torchaudio come from the same build.
$(BIN)/python:
	$(PYTHON) -m venv $(VENV)
	@if [ "$$(uname)" = Linux ] && ! nvidia-smi >/dev/null 2>&1; then \
		echo "Fetching torch's CPU build."; \
		PIP_CONFIG_FILE=/dev/null PIP_FIND_LINKS= PIP_EXTRA_INDEX_URL= $(INSTALL) --no-deps \
			--retries 0 --timeout 10 --index-url $(CPU_TORCH) torch torchaudio >/dev/null 2>&1 \
		|| echo "torch's CPU build is out of reach, so pip will take its usual, larger one."; \
	fi

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable '.[dev]'
	touch $@ $(VENV)/.installed

# One test runs an exported model in a browser. Without npm it is skipped.
$(VENV)/web: | $(BIN)/python
	-npm install --silent --no-save --ignore-scripts --prefix $@ $(WEB_RUNTIME)
