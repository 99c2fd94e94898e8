# Every tests/unit/test_*.c and tests/api/test_*.c is a cmocka program; the other C files of each
# folder are helpers that its programs share. Every test_*.py under tests/ runs under pytest.

TEST_SOURCES := $(wildcard tests/unit/test_*.c tests/api/test_*.c)
TEST_PROGRAMS += $(patsubst %.c,$(BUILD)/%,$(TEST_SOURCES))
TEST_ENVIRONMENT = TAILOPT_BUILD=$(abspath $(BUILD)) OPENBLAS_NUM_THREADS=1
PYTEST_FLAGS ?=

# Unit tests that start no thread, and so can show nothing to the thread sanitizer.
LEFT_OUT_thread := admission cells coverage csv decks distributions documents drivers events fitting \
	http_rules judge kinks models nataf points process projection remote_client remote_runs remote_wire \
	report risk selection shell spec_memory spgd sqp store subproblem verdicts

$(BUILD)/tests/helpers.a: $(call objects,$(filter-out $(TEST_SOURCES),$(wildcard tests/unit/*.c tests/api/*.c)))
	@mkdir -p $(@D) && rm -f $@
	$(AR) qcs $@ $^

$(BUILD)/tests/%: $(BUILD)/objects/tests/%.o $(BUILD)/tests/helpers.a $(SERVER_ARCHIVE) $(CORE_ARCHIVE)
	@mkdir -p $(@D)
	$(LINK) $^ -lcmocka $(SERVER_LIBS) -o $@

# `make test` and `make test-slow` run each test once between them. Their steps are apart so that
# pytest's progress is not held back with the output of the parallel ones.
.PHONY: test test-slow test-programs test-c test-python
IN_PARALLEL = --no-print-directory -j$$(nproc) --output-sync=target

test:
	@deploy/install-packages build test
	@$(MAKE) $(IN_PARALLEL) test-programs
	@status=0; $(MAKE) $(IN_PARALLEL) -k test-c || status=1; \
		$(MAKE) --no-print-directory test-python MARKED='not slow' && exit $$status

test-slow:
	@deploy/install-packages build test
	@$(MAKE) $(IN_PARALLEL) all
	@$(MAKE) --no-print-directory test-python MARKED=slow

CHOSEN_PROGRAMS = $(filter-out $(LEFT_OUT_$(SANITIZE):%=$(BUILD)/tests/unit/test_%),$(TEST_PROGRAMS))
test-programs: all $(CHOSEN_PROGRAMS)
test-c: $(addsuffix .run,$(CHOSEN_PROGRAMS))

$(BUILD)/tests/%.run: $(BUILD)/tests/% all
	$(TEST_ENVIRONMENT) $<

# Some of OpenBLAS's kernels for Intel round by an array's address, which this test of bits would show.
$(BUILD)/tests/unit/test_chances.run: TEST_ENVIRONMENT += $(shell grep -qw avx2 /proc/cpuinfo && echo OPENBLAS_CORETYPE=Haswell)

# Tests also wait, so there is one process more than there are processors. A file stays in one process.
test-python: all
	$(TEST_ENVIRONMENT) $(PYTHON) -B -m pytest -q -rfEs -p no:cacheprovider --strict-markers -m '$(MARKED)' \
		-n $$(($$(nproc) + 1)) --maxprocesses 8 --dist loadfile $(PYTEST_FLAGS) tests
