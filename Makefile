# Each target does its own set-up, in .venv and .tools.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint deploy/constraints.txt --editable
HASS_PYTHON ?= python3.14
HASS := .tools/home-assistant
EMHASS := .tools/emhass
PRETRAINED_VENV ?= .tools/pretrained
export PATH := $(PATH):$(CURDIR)/.tools/bin

.PHONY: demo test test-pretrained contract home-assistant emhass lint docs benchmark clean

demo: .venv/installed
	$(BIN)/morrowatt demo $(ARGS)

test: lint
	sh tests/support/unpack_programs.sh .tools
	$(BIN)/pytest --numprocesses 2 --dist worksteal $(ARGS)

# In an environment of its own, so that .venv stays free of torch.
test-pretrained: $(PRETRAINED_VENV)/installed
	$(PRETRAINED_VENV)/bin/pytest tests/forecasters/models/pretrained \
		tests/forecasters/test_contract.py -k "pretrained or chronos" $(ARGS)

contract: .venv/installed-dev
	$(if $(URL),,$(error name the server: make contract URL=http://host:8086 DATABASE=scratch))
	CONTRACT_URL="$(URL)" CONTRACT_DATABASE="$(DATABASE)" \
		$(BIN)/pytest tests/morrowatt/stores/test_contract.py $(ARGS)

# The source and MQTT discovery against the real Home Assistant. RECORD=1 renews what `make test` replays.
home-assistant: .venv/installed-dev $(HASS)/installed
	HOME_ASSISTANT_PYTHON="$(CURDIR)/$(HASS)/bin/python" \
		$(BIN)/pytest tests/morrowatt/sources tests/morrowatt/outputs -m "" \
		-k "home-assistant or home_assistant" $(ARGS)

# format=emhass against EMHASS's own parser.
emhass: .venv/installed-dev $(EMHASS)/installed
	EMHASS_PYTHON="$(CURDIR)/$(EMHASS)/bin/python" \
		$(BIN)/pytest tests/morrowatt/web/test_optimisers.py -m real_emhass $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed
	$(BIN)/python docs/references.py

benchmark: .venv/installed
	$(if $(DATA),,$(error name the folder: make benchmark DATA=folder))
	$(BIN)/python -m benchmarks.forecast "$(DATA)" $(ARGS)

clean:
	rm -rf .venv .tools

# Its own constraints come with it, so it is first installed without its dependencies.
$(HASS)/installed: Makefile
	$(HASS_PYTHON) -m venv $(HASS)
	$(HASS)/bin/pip install --quiet --no-deps homeassistant==2026.11.0
	$(HASS)/bin/pip install --quiet --no-compile \
		--constraint $(HASS)/lib/*/site-packages/homeassistant/package_constraints.txt \
		homeassistant==2026.11.0 SQLAlchemy fnv-hash-fast psutil-home-assistant \
		paho-mqtt==2.1.0 jsonpath-python==1.1.6 xmltodict==1.0.4 aiohasupervisor==0.8.1
	@touch $@

$(EMHASS)/installed:
	$(PYTHON) -m venv $(EMHASS)
	$(EMHASS)/bin/pip install --quiet --no-compile emhass==0.18.7
	@touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml deploy/constraints.txt | $(BIN)/python
	@echo "Installing into .venv; this takes a minute or two, once."
	$(INSTALL) .
	@touch $@

.venv/installed-dev: pyproject.toml deploy/constraints.txt | $(BIN)/python
	$(INSTALL) '.[dev,gru,dask,papers,postgresql,mqtt,apprise]'
	@touch $@ .venv/installed

$(PRETRAINED_VENV)/installed: pyproject.toml deploy/constraints.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --constraint deploy/constraints.txt --editable '.[dev,postgresql,pretrained]'
	@touch $@
