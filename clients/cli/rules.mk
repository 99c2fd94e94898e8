PROGRAMS += $(BUILD)/tailopt
CLI_SOURCES := $(call sources,clients/cli clients/serving) $(addprefix core/base/,arena.c error.c spelling.c)
CLI_LIBS := -lmicrohttpd -lpcre2-8 -ljansson -lcurl -lm

$(BUILD)/tailopt: $(call objects,$(CLI_SOURCES))
	$(LINK) $^ $(CLI_LIBS) -o $@
