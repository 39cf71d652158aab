# Paths are relative, so that the checkout may lie in a folder with spaces in its name.
RUN := .venv/bin/python
WORKERS ?= 2

.PHONY: setup test validate lint docs gallery demo bench

# `make setup PYTHON=/path/to/python` chooses the interpreter.
setup:
	@bash scripts/setup.sh

# Ranks that share a core with other tests wait for each other, so each MPI launch has the machine to itself.
test: setup
	$(RUN) -m pytest -n $(WORKERS) -m "not launch and not long"
	$(RUN) -m pytest -m "launch and not long"

validate: setup
	@bash scripts/setup.sh --paraview
	$(RUN) tests/random_models.py
	$(RUN) benchmarks/mesh_errors.py
	.venv/bin/mpirun -n 2 $(RUN) benchmarks/mesh_errors.py dendrite_wave
	$(RUN) -m pytest -n $(WORKERS) -m "long and not launch"
	$(RUN) -m pytest -m "long and launch"
	$(RUN) scripts/lowest_versions.py

lint: setup
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(RUN) -m mypy src

# mkdocs.yml makes the build strict, so a broken link or anchor fails it.
docs: setup
	$(RUN) -m mkdocs build

gallery: setup
	$(RUN) scripts/gallery.py

demo: setup
	$(RUN) examples/calcium_wave.py --out results/calcium_wave --overwrite

bench: setup
	$(RUN) benchmarks/disc_wave.py
	$(RUN) benchmarks/cylinder.py
	$(RUN) benchmarks/start_up.py
	$(RUN) benchmarks/many_species.py
	$(RUN) benchmarks/scaling.py
	$(RUN) benchmarks/long_wave.py
	$(RUN) benchmarks/cluster_events.py
	$(RUN) benchmarks/scaling.py --ten-million
