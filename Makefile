# Each target sets up its own environment. Choose the interpreter with `make test PYTHON=python3.13`.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

.PHONY: demo test test-long test-docs docs gallery lint released experiments benchmarks

demo: $(VENV)/core.stamp
	$(BIN)/diffrefr demo --out demo-result

test: $(VENV)/dev.stamp
	$(PYTEST) -m "not long and not docs"

test-long: $(VENV)/dev.stamp
	$(PYTEST) -m long

# Every command, code block, gallery script and docstring example of the manual.
test-docs: $(VENV)/dev.stamp
	$(BIN)/pytest -n 2 -m docs tests/docs

# A warning or a broken link fails the build.
docs: $(VENV)/docs.stamp
	rm -rf docs/_build docs/reference/generated
	$(BIN)/sphinx-build --quiet --fail-on-warning --builder html docs docs/_build
	@echo "Open docs/_build/index.html"

# Redraws the gallery's figures in place. The field lines need the data in DIFFREFR_DATA.
gallery: $(VENV)/core.stamp
	$(BIN)/python docs/gallery/_redraw.py

# Ruff's cache does not notice that a module which a file imports has moved.
lint: $(VENV)/dev.stamp
	$(BIN)/ruff check --no-cache .
	$(BIN)/ruff format --no-cache --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Programs written against a release must still run, and the files that it stored must still open.
RELEASED := ../shared/released/check.py
released: $(VENV)/dev.stamp
	@if [ -f $(RELEASED) ]; then $(BIN)/python $(RELEASED); \
	else echo "Skipped the check of earlier releases: $(RELEASED) is absent"; fi

experiments: $(VENV)/dev.stamp
	$(call run_all,shared_earths random_earths survey_statics \
		prairie_statics field_lines field_defaults tracer_accuracy spike_tests \
		checkerboard sirt_convergence weathering_anomaly solver_shootout regularizer_study \
		weight_choice inversion_gradient error_bars eikonal_accuracy grid_surveys shin three_models \
		pick_checks classical_methods picking reflection_feedback ray_methods stereotomography \
		deblending unet_picker derivatives joint_inversions sampler harmless_checks layouts)

benchmarks: $(VENV)/bench.stamp
	$(call run_all,benchmarks.tracing benchmarks.scaling benchmarks.against_pygimli benchmarks.batch \
		benchmarks.eikonal benchmarks.loop_steps benchmarks.production benchmarks.large_grids \
		benchmarks.grid_3d benchmarks.reading_and_qc benchmarks.records benchmarks.picking crosshole)

# A miss in one study does not stop the others.
run_all = status=0; for name in $(1); do $(BIN)/python -m experiments.$$name || status=1; done; exit $$status

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/%.stamp: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".$(if $(filter core,$*),,[$*])"
	touch $@
