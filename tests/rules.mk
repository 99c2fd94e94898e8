# Every tests/unit/test_*.c and tests/api/test_*.c is a cmocka program; the other C files of each
# folder are helpers that its programs share. Every test_*.py under tests/ runs under pytest.

TEST_SOURCES := $(wildcard tests/unit/test_*.c tests/api/test_*.c)
TEST_PROGRAMS += $(patsubst %.c,$(BUILD)/%,$(TEST_SOURCES))
TEST_ENVIRONMENT = TAILOPT_BUILD=$(abspath $(BUILD)) OPENBLAS_NUM_THREADS=1
PYTEST_FLAGS ?=

$(BUILD)/tests/helpers.a: $(call objects,$(filter-out $(TEST_SOURCES),$(wildcard tests/unit/*.c tests/api/*.c)))
	@mkdir -p $(@D) && rm -f $@
	$(AR) qcs $@ $^

$(BUILD)/tests/%: $(BUILD)/objects/tests/%.o $(BUILD)/tests/helpers.a $(SERVER_ARCHIVE) $(CORE_ARCHIVE)
	@mkdir -p $(@D)
	$(LINK) $^ -lcmocka $(SERVER_LIBS) -o $@

.PHONY: test test-c test-python
test:
	@deploy/install-packages build test
	@$(MAKE) --no-print-directory -k -j$$(nproc) --output-sync=target test-python test-c

test-c: $(addsuffix .run,$(TEST_PROGRAMS))

$(BUILD)/tests/%.run: $(BUILD)/tests/% all
	$(TEST_ENVIRONMENT) $<

test-python: all
	$(TEST_ENVIRONMENT) $(PYTHON) -B -m pytest -q -p no:cacheprovider $(PYTEST_FLAGS) tests
