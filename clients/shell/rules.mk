SHELL_SOURCES := $(filter-out clients/shell/main.c,$(call sources,clients/shell clients/serving)) \
	core/base/error.c
SHELL_LIBS := -lmicrohttpd -ljansson -lcholmod -lopenblas -lgomp -lm
PROGRAMS += $(BUILD)/tailopt-shell

$(BUILD)/tailopt-shell: $(call objects,clients/shell/main.c $(SHELL_SOURCES))
	$(LINK) $^ $(SHELL_LIBS) -o $@

$(BUILD)/tests/unit/test_shell: $(call objects,tests/unit/test_shell.c $(SHELL_SOURCES))
	@mkdir -p $(@D)
	$(LINK) $^ -lcmocka $(SHELL_LIBS) -o $@

# docs/internals/shell.md describes both targets.
STUDY ?= levels
SHELL_PYTHON = $(TEST_ENVIRONMENT) PYTHONPATH=.:clients/python $(PYTHON) -B

.PHONY: shell-programs demo-shell study-shell
shell-programs:
	@deploy/install-packages build demo-shell
	@$(MAKE) -s -j$$(nproc) $(BUILD)/tailoptd $(BUILD)/tailopt-shell

demo-shell: shell-programs
	@$(SHELL_PYTHON) clients/shell/demo.py

study-shell: shell-programs
	@$(SHELL_PYTHON) tests/bench/study_shell.py $(STUDY)
