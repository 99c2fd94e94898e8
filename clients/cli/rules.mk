PROGRAMS += $(BUILD)/tailopt
CLI_SOURCES := $(call sources,clients/cli clients/serving) $(addprefix core/base/,arena.c error.c spelling.c)
CLI_LIBS := -lmicrohttpd -lpcre2-8 -ljansson -lcurl -lm

$(BUILD)/tailopt: $(call objects,$(CLI_SOURCES))
	$(LINK) $^ $(CLI_LIBS) -o $@

$(BUILD)/tests/unit/test_decks: $(call objects,tests/unit/test_decks.c core/base/error.c \
		$(call sources,formats) $(addprefix clients/cli/,support.c programs/deck.c programs/numbers.c))
	@mkdir -p $(@D)
	$(LINK) $^ -lcmocka $(CLI_LIBS) -o $@

.PHONY: demo-calculix
demo-calculix:
	@deploy/install-packages build demo-calculix
	@command -v ccx >/dev/null || { echo 'This demo needs CalculiX as ccx on the PATH. `make demo` does not.' >&2; exit 1; }
	@$(MAKE) -s -j$$(nproc) $(BUILD)/tailoptd $(BUILD)/tailopt
	$(BUILD)/tailopt run schema/examples/bracket/bracket.json
