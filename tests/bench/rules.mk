# `make bench` runs every bench_*.py; `make bench BENCH=auto` runs one.
# BENCH_OPTIONS go to it, as in `make bench BENCH=reliability BENCH_OPTIONS="events -n 10"`.

BENCH ?= $(patsubst tests/bench/bench_%.py,%,$(sort $(wildcard tests/bench/bench_*.py)))

.PHONY: bench
bench:
	@deploy/install-packages build bench
	@$(MAKE) -s -j$$(nproc) all
	@set -e; for name in $(BENCH); do echo "==== $$name"; \
	    $(TEST_ENVIRONMENT) PYTHONPATH=.:clients/python $(PYTHON) -B tests/bench/bench_$$name.py \
	    $(BENCH_OPTIONS); done
