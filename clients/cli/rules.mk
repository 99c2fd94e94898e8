PROGRAMS += $(BUILD)/tailopt

$(BUILD)/tailopt: $(call objects,$(call sources,clients/cli) core/base/error.c)
	$(LINK) $^ -ljansson -lcurl -lm -o $@
