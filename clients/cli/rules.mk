# The command reads a spec as the daemon does, so that --set takes every file that the daemon takes.
COMMAND_SOURCES := $(call sources,clients/cli) core/base/error.c server/datasets/text.c \
	$(addprefix server/spec/,decode.c encode.c packed.c)
PROGRAMS += $(BUILD)/tailopt

$(BUILD)/tailopt: $(call objects,$(COMMAND_SOURCES))
	$(LINK) $^ -ljansson -lcurl -lm -o $@
