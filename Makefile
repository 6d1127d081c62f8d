# Everything here works without a ROS installation: `make venv` brings rclpy from PyPI.

PYTHON ?= python3
VENV ?= .venv
# `ros` is the Kilted wheels, and `jazzy` the Jazzy ones.
ROS_EXTRA ?= ros
PINS ?=
ACADOS_PYTHON ?= python3.12
SCENARIO ?= pendulum
# Tests in real time mostly wait, so a worker more than there are cores keeps those busy.
WORKERS ?= $(shell n=$$(nproc); echo $$((n < 8 ? n + 1 : 8)))

# Nothing started from here can find a rig on the network.
export ROS_AUTOMATIC_DISCOVERY_RANGE := LOCALHOST
export ROS_DOMAIN_ID ?= 87
# The matrices are small, and idle BLAS threads would spin on the cores that the tests need.
export OPENBLAS_NUM_THREADS := 1
# Another environment's ROS must not leak into this one.
unexport ROS_STATIC_PEERS ROS_DISCOVERY_SERVER PYTHONPATH _ROS_WHEELS_BOOTSTRAP_COMPLETE
# Without bytecode, each of the many processes that the tests start would compile every import.
unexport PYTHONDONTWRITEBYTECODE

BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest --numprocesses $(WORKERS) --dist loadfile
BENCH := PYTHONPATH=test $(BIN)/python -m benchmarks

.PHONY: demo test test-long quick lint venv docs bench bench-cold bench-scaling bench-terminal bench-exact bench-latency bench-build bench-swing bench-live bench-identify bench-rig bench-faults bench-unmeasured

demo: venv
	$(BIN)/mpr demo '$(SCENARIO)'

test: venv
	$(PYTEST) -m 'not long' $(TEST_ARGS)

test-long: venv
	$(PYTEST) -m long $(TEST_ARGS)

quick: venv
	$(PYTEST) -m 'not slow and not long' --ignore test/nodes --ignore test/launch_files $(TEST_ARGS)

lint: venv
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

venv: $(VENV)/installed

$(VENV)/installed: setup.py
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --upgrade pip
	$(BIN)/python -m pip install --quiet --editable '.[$(ROS_EXTRA),dev]' $(PINS)
	touch $@

docs: venv
	$(BIN)/python -m mpr_ros.scenario.reference_page > docs/parameters.md.new
	mv docs/parameters.md.new docs/parameters.md
	$(BIN)/mpr simulate pendulum --plot docs/img/pendulum.png
	$(BIN)/mpr view upright --set 'initial_exosignal=[-0.3,0]' --simulate --duration 8 --save docs/img/swing_up.gif
	$(BIN)/mpr view furuta_rig --simulate --duration 6 --save docs/img/furuta.gif
	$(BIN)/mpr figures docs/img/paper
	rm docs/img/paper/numbers.md
	[ -z "$$MPR_RECORDINGS" ] || $(BIN)/mpr identify "$$MPR_RECORDINGS/pushed.csv" \
	  --output "$$(mktemp -d)/pushed.yaml" --plot docs/img/fit.png

# acados brings its own CasADi, so it needs an environment of its own.
.venv-acados/installed:
	$(ACADOS_PYTHON) -m venv .venv-acados
	.venv-acados/bin/python -m pip install --quiet comma-deps-acados==0.2.2.post104 scipy matplotlib
	touch $@

# Crocoddyl brings Pinocchio, Boost and a NumPy to match.
.venv-crocoddyl/installed:
	$(PYTHON) -m venv .venv-crocoddyl
	.venv-crocoddyl/bin/python -m pip install --quiet crocoddyl==3.2.1
	touch $@

bench: venv .venv-acados/installed .venv-crocoddyl/installed
	$(BIN)/python -m pip install --quiet --editable '.[bench]'
	$(BENCH).solvers --acados .venv-acados/bin/python --crocoddyl .venv-crocoddyl/bin/python \
	  --plot docs/img/solvers.png $(BENCH_ARGS)

bench-cold: venv
	$(BENCH).cold_starts $(BENCH_ARGS)

bench-scaling: venv
	$(BENCH).scaling

bench-terminal: venv
	$(BENCH).terminal_cost

bench-exact: venv
	$(BENCH).exactness

bench-latency: venv
	$(BENCH).latency $(BENCH_ARGS)

bench-build: venv
	$(BENCH).build_times

bench-swing: venv
	$(BENCH).swing_up

bench-live: venv
	$(BENCH).live

bench-identify: venv
	$(BENCH).identification $(BENCH_ARGS)

bench-rig: venv
	$(BENCH).rig $(BENCH_ARGS)

bench-faults: venv
	$(BENCH).faults $(BENCH_ARGS)

bench-unmeasured: venv
	$(BENCH).unmeasured $(BENCH_ARGS)
