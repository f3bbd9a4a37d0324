PYTHON ?= python3
BIN := .venv/bin
CROSS := .venv-crosscheck/bin
READY := .venv/ready

# The matrices are small, so processes help and BLAS threads do not.
export OPENBLAS_NUM_THREADS := 1
# Containers often set this, and each of the tests' many processes would then compile its imports.
unexport PYTHONDONTWRITEBYTECODE
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: book lint quick test paper lab notebooks results bench crosscheck installcheck roundingcheck

book: $(READY)
	rm -rf _build
	$(BIN)/jupyter-book build . --all --warningiserror --keep-going

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# glibc then keeps the memory of freed arrays for the next ones, which saves a twentieth of the time.
quick test: export GLIBC_TUNABLES := glibc.malloc.mmap_threshold=33554432:glibc.malloc.trim_threshold=268435456

quick: lint
	$(BIN)/pytest -q -n 2 -m "not slow" tests ris_lib --ignore tests/book

test: lint
	$(BIN)/pytest --nbval --nbval-current-env -n 2 --dist loadfile --no-loadscope-reorder

# Most containers have no other user, and Jupyter refuses root unless it is told.
lab: AS_ROOT = $(if $(filter 0,$(shell id -u)),--allow-root)
lab: $(READY)
	$(BIN)/jupyter lab notebooks/01_system_model.ipynb --ServerApp.root_dir=. $(AS_ROOT)

notebooks: $(READY)
	$(BIN)/ruff format --quiet notebooks/*.py
	$(BIN)/python -m ris_book.make.notebooks $(ONLY)

paper: $(READY)
	$(BIN)/python -m ris_book.make.results --paper $(if $(TRIALS),--trials $(TRIALS))

results: $(READY)
	$(BIN)/python -m ris_book.make.results $(ONLY)

bench: $(READY)
	$(BIN)/python -m benchmarks

crosscheck: .venv-crosscheck/ready
	$(CROSS)/python crosscheck/compare.py

installcheck: $(READY)
	$(BIN)/python tests/install_check.py

roundingcheck: $(READY)
	for way in gain phase noise; do \
	  RIS_DISTURB=$$way PYTHONPATH=$(CURDIR)/tests/disturbed $(BIN)/pytest -q --nbval \
	    --nbval-current-env -n 2 --dist loadfile notebooks tests/book/test_stored_results.py tests/book/test_verdicts.py || exit 1; \
	done

$(READY): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed. Try: make PYTHON=python3.11")'
	@$(PYTHON) -c 'import sys; sys.version_info < (3, 15) or print("Some pinned packages have no wheels for this Python. If they do not build, try: make PYTHON=python3.14")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -r requirements.txt
	touch $@

# Sionna needs this PyTorch to be there first.
.venv-crosscheck/ready: crosscheck/requirements.txt pyproject.toml
	$(PYTHON) -m venv .venv-crosscheck
	$(CROSS)/python -m pip install --quiet torch==2.13.0
	$(CROSS)/python -m pip install --quiet -r crosscheck/requirements.txt
	touch $@
