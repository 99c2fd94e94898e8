# `make lint`: format, style and types. clang-tidy leaves a stamp for each file that passes.

listed = $(shell find .ci clients core deploy formats schema server tests -type f $(1) -not -path '*/build/*')
C_FILES = $(call listed,-name '*.[ch]')
SHELL_FILES = $(shell grep -lE '^.!/(usr/)?bin/(env )?(ba)?sh' $(call listed,-not -name '*.md'))
PYTHON_SOURCES = $(filter-out tests/%,$(call listed,-name '*.py'))
# Paths explored in each function: a quarter of the default, which keeps CI within its time.
ANALYZER_LIMIT := -Xclang -analyzer-config -Xclang max-nodes=56000
# These have nothing to find in C on Linux, but take a quarter of the time. The compiler's warning
# about reserved names stands in for the slower check of them.
FOREIGN_CHECKS := osx.* optin.osx.* *cplusplus.* webkit.* fuchsia.* optin.mpi.* nullability.*
comma := ,
TIDY_CHECKS := $(subst $() ,$(comma),$(FOREIGN_CHECKS:%=-clang-analyzer-%) -bugprone-reserved-identifier)
# Huge pages save clang-tidy most of its page faults.
TIDY := GLIBC_TUNABLES=glibc.malloc.hugetlb=1 clang-tidy --quiet --checks='$(TIDY_CHECKS)'

.PHONY: lint lint-format lint-c lint-python lint-shell
lint: lint-format lint-python lint-shell lint-c

lint-format:
	clang-format --dry-run --Werror $(C_FILES)

lint-c: $(patsubst %,$(BUILD)/tidy/%.passed,$(filter %.c,$(C_FILES)))

$(BUILD)/tidy/%.passed: % .clang-tidy $(filter %.h,$(C_FILES)) | $(GENERATED)
	@mkdir -p $(@D)
	$(TIDY) $< -- $(SOURCE_FLAGS) -Wreserved-identifier -fno-caret-diagnostics $(ANALYZER_LIMIT)
	@touch $@

lint-python:
	$(PYTHON) -m flake8
	$(PYTHON) -m mypy --strict --cache-dir $(BUILD)/mypy $(PYTHON_SOURCES)

lint-shell:
	shellcheck $(SHELL_FILES)
