# Each target installs what it needs, into .venv, .venv-sam and .cache. `make help` lists them.

RECENT := import sys; sys.exit(sys.version_info < (3, 11))
PYTHON ?= $(shell for python in python3 python3.13 python3.12 python3.11 python3.14; do \
	$$python -c '$(RECENT)' 2>/dev/null && echo $$python && break; done)
BIN := .venv/bin
# The requirements files list every package, so pip has nothing to resolve.
INSTALL := -m pip install --quiet --disable-pip-version-check --no-deps --no-compile
# Builds need Lambda's Python on the PATH. The variable wakes pyenv's.
WITH_LAMBDA_PYTHON := PYENV_VERSION=3.13
# More options for the command that a target runs, as in `make test ARGS=tests/memory`.
ARGS ?=
# Some tests run make themselves, and must not inherit this one's options.
PYTEST := env MAKEFLAGS= $(BIN)/pytest
PARALLEL_PYTEST := $(PYTEST) --numprocesses auto --dist worksteal
PACKAGING_TOOLS := .venv/.dev .venv-sam/.sam .cache/runtime/.installed .cache/cdk/.installed
DEPLOYED_TOOLS := .venv/.dev .venv-sam/.sam .cache/ministack/.installed

export SAM_CLI_TELEMETRY := 0
export AWS_EC2_METADATA_DISABLED := true
# Packages are installed without bytecode, and would otherwise be compiled at every start.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: help demo serve install lint format requirements build sam-local bench docs \
	test test-faults test-races test-packaging test-browser test-stack test-deployed \
	test-ci test-undeployed test-all dynamodb-local oidc-provider lambda-python

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "make %-15s %s\n", $$1, $$2}' Makefile

demo: .venv/.local ## Take the examples through a purchase, a timeout, a schedule, a loop and a for-each
	@PYTHONPATH=layers/workflows $(BIN)/flowhold demo $(ARGS)

serve: .venv/.local ## Serve the example app on this machine, with keys for staff and approvers
	@PYTHONPATH=layers/workflows $(BIN)/flowhold serve --app workflows:app \
		$(addprefix --person=,staff manager finance legal director cfo) $(ARGS)

install: .venv/.dev ## Install the package and the development tools into .venv

test: .venv/.dev ## Test every feature's behaviour
	$(PARALLEL_PYTEST) $(ARGS)

test-faults: .venv/.dev ## Test a sample of the fault matrices, and random runs
test-races: .venv/.dev ## Test with separate processes on DynamoDB Local
test-packaging: $(PACKAGING_TOOLS) ## Test the template, the roles, builds and new projects
test-browser: .venv/.dev ## Test the pages in Chromium
test-faults test-races test-packaging test-browser: test-%:
	$(PARALLEL_PYTEST) -m $* $(ARGS)

test-stack: $(PACKAGING_TOOLS) ## Run the groups faults, races, packaging and browser
	$(PARALLEL_PYTEST) -m 'faults or races or packaging or browser' $(ARGS)

test-deployed: $(DEPLOYED_TOOLS) ## Deploy a new project to an emulator of AWS, and use it
	$(PYTEST) -m deployed tests/deployed $(ARGS)

# The deployed tests mostly wait in real time, so the rest run beside them, at a lower priority.
test-ci: $(PACKAGING_TOOLS) $(DEPLOYED_TOOLS) ## Run every group, with a sample of the fault matrices
	@$(MAKE) --no-print-directory --keep-going --jobs=2 test-deployed test-undeployed

test-undeployed:
	nice $(PARALLEL_PYTEST) -m 'not deployed' $(ARGS)

test-all: ## Run every group, with the whole fault matrices and at full size
	@FLOWHOLD_TEST_WHOLE=1 $(MAKE) --no-print-directory test-ci

lint: .venv/.dev ## Check style, types, import directions and pins
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python scripts/pin_requirements.py --check

format: .venv/.dev ## Format the code, and fix what ruff can
	$(BIN)/ruff check --fix-only
	$(BIN)/ruff format

requirements: .venv/.dev ## Pin what pyproject.toml asks for (ARGS=--upgrade takes new releases)
	$(BIN)/python scripts/pin_requirements.py $(ARGS)

docs: .venv/.docs ## Build the manual into build/docs, and fail on any warning
	rm -rf build/docs
	$(BIN)/python -m sphinx --quiet --fail-on-warning docs build/docs $(ARGS)
	@echo "Open build/docs/index.html"

build: .venv-sam/.sam lambda-python ## Build the functions and layers into .aws-sam
	$(WITH_LAMBDA_PYTHON) .venv-sam/bin/sam build $(ARGS)

sam-local: .venv/.local ## Build, then serve a back end for `sam local`
	@$(MAKE) --no-print-directory build ARGS=
	@PYTHONPATH=layers/workflows $(BIN)/python -m flowhold.local.sam --sam .venv-sam/bin/sam $(ARGS)

bench: .venv/.bench $(if $(FLOWHOLD_TEST_DYNAMODB_URL),,dynamodb-local) ## Run the benchmarks
	PYTHONPATH=layers/workflows $(BIN)/python -m tests.benchmarks $(ARGS)

dynamodb-local: ## Fetch DynamoDB Local for the race tests (needs npm, and Java to run)
	scripts/fetch-dynamodb-local.sh

oidc-provider: ## Fetch an OpenID provider for the tests of signing in (needs npm)
	scripts/fetch-oidc-provider.sh

lambda-python:
	@$(WITH_LAMBDA_PYTHON) python3.13 -c '' 2>/dev/null || \
		{ echo "Building needs python3.13, Lambda's version, on the PATH or in pyenv." >&2; exit 1; }

.venv/bin/pip .venv-sam/bin/pip:
	@test -n "$(PYTHON)" || { echo "Install Python 3.11 or later, or set PYTHON." >&2; exit 1; }
	$(PYTHON) -m venv $(@:/bin/pip=)

# Even an editable install takes a copy of the pytest plugin.
.venv/.package: pyproject.toml layers/engine/flowhold/testing/plugin.py | .venv/bin/pip
	$(BIN)/python $(INSTALL) --editable .
	@touch $@

.venv/.local .venv/.dev: .venv/.%: requirements/%.txt | .venv/.package
	$(BIN)/python $(INSTALL) --requirement $<
	@touch $@

.venv/.bench: requirements/bench.txt | .venv/.dev
	$(BIN)/python $(INSTALL) --requirement $<
	@touch $@

.venv/.docs: requirements/docs.txt | .venv/.local
	$(BIN)/python $(INSTALL) --requirement $<
	@touch $@

.venv-sam/.sam: requirements/sam.txt | .venv-sam/bin/pip
	.venv-sam/bin/python $(INSTALL) --requirement $<
	@touch $@

# The runtime emulator runs on Linux only. Elsewhere its test is skipped.
.cache/runtime/.installed: requirements/runtime.txt | lambda-python
	rm -rf $(@D) && mkdir -p $(@D)
	test "$$(uname)" != Linux || $(WITH_LAMBDA_PYTHON) python3.13 $(INSTALL) --target $(@D) --requirement $<
	@touch $@

# The emulator runs functions on its own Python. Its packages stay out of site-packages, so that a
# function can import only what its layers hold.
.cache/ministack/.installed: requirements/ministack.txt | lambda-python
	$(WITH_LAMBDA_PYTHON) python3.13 -m venv --clear $(@D)
	$(@D)/bin/python $(INSTALL) --target $(@D)/packages --requirement $<
	@touch $@

.cache/cdk/.installed: requirements/cdk.txt | .venv/bin/pip
	rm -rf $(@D)
	$(BIN)/python $(INSTALL) --target $(@D) --requirement $<
	@touch $@
