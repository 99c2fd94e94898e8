# `make lint`: format, style and types. clang-tidy leaves a stamp for each file that passes.

listed = $(shell find .ci clients core deploy formats schema server tests -type f $(1) -not -path '*/build/*')
C_FILES = $(call listed,-name '*.[ch]')
SHELL_FILES = $(shell grep -lE '^.!/(usr/)?bin/(env )?(ba)?sh' $(call listed,-not -name '*.md'))
PYTHON_SOURCES = $(filter-out tests/%,$(call listed,-name '*.py'))
# Paths explored in each function: a quarter of the default, which keeps CI within its time.
ANALYZER_LIMIT := -Xclang -analyzer-config -Xclang max-nodes=56000

.PHONY: lint lint-format lint-c lint-python lint-shell
lint: lint-format lint-python lint-shell lint-c

lint-format:
	clang-format --dry-run --Werror $(C_FILES)

lint-c: $(patsubst %,$(BUILD)/tidy/%.passed,$(filter %.c,$(C_FILES)))

$(BUILD)/tidy/%.passed: % .clang-tidy $(filter %.h,$(C_FILES)) | $(GENERATED)
	@mkdir -p $(@D)
	clang-tidy --quiet $< -- $(SOURCE_FLAGS) -fno-caret-diagnostics $(ANALYZER_LIMIT)
	@touch $@

lint-python:
	$(PYTHON) -m flake8
	$(PYTHON) -m mypy --strict --cache-dir $(BUILD)/mypy $(PYTHON_SOURCES)

lint-shell:
	shellcheck $(SHELL_FILES)
