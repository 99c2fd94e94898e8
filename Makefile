# make          builds the programs and the library into build/
# make demo     solves the portfolio example through the daemon
# make demo-calculix  sizes a bracket on CalculiX
# make test     runs the tests, but for the slow ones
# make test-slow  runs those
# make bench    prints the benchmarks
# make lint     checks format, style and types
#
# SANITIZE=address or SANITIZE=thread builds and tests in build/address or build/thread.
# Each part with targets of its own keeps them in a rules.mk beside its source.

BUILD ?= build$(if $(SANITIZE),/$(SANITIZE))
PYTHON ?= /usr/bin/python3
OBJCOPY ?= objcopy
CFLAGS ?= -O2 -g

# Debian's hardening, as far as this compiler has it, except under a sanitizer.
# _FORTIFY_SOURCE needs optimisation, and a level that the compiler or the user sets stays.
ifeq ($(SANITIZE),)
accepted = $(shell $(CC) -Werror $(1) -S -xc /dev/null -o - >/dev/null 2>&1 && echo $(1))
MACROS := $(shell $(CC) $(CPPFLAGS) $(CFLAGS) -dM -E -xc /dev/null 2>/dev/null | cut -d' ' -f2)
HARDENING := $(foreach flag,-fstack-protector-strong -fstack-clash-protection -fcf-protection \
	-mbranch-protection=standard,$(call accepted,$(flag))) -Werror=format-security \
	$(if $(filter _FORTIFY_SOURCE,$(MACROS)),,$(if $(filter __OPTIMIZE__,$(MACROS)),-D_FORTIFY_SOURCE=2))
LINK_HARDENING := -pie -Wl,-z,relro -Wl,-z,now
endif

WARNINGS := -Wall -Wextra -Wshadow -Wstrict-prototypes -Wmissing-prototypes -Wformat=2 -Wvla \
	$(if $(WERROR),-Werror)
SANITIZE_address := -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer
SANITIZE_thread := -fsanitize=thread
SOURCE_FLAGS = -std=c11 -D_GNU_SOURCE -I. -I$(BUILD)/generated $(CPPFLAGS)
COMPILE = $(CC) $(SOURCE_FLAGS) $(WARNINGS) -fPIC -fno-semantic-interposition -fno-math-errno \
	-pthread $(HARDENING) $(SANITIZE_$(SANITIZE)) $(CFLAGS)
LINK = $(CC) -pthread $(LINK_HARDENING) $(SANITIZE_$(SANITIZE)) $(CFLAGS) $(LDFLAGS)

CORE_LIBS := -llapacke -lopenblas -lRmath -lm
SERVER_LIBS := -lmicrohttpd -ljansson -lsqlite3 -lcurl -lcsv -lzip -lexpat -lz $(CORE_LIBS)

sources = $(sort $(shell find $(1) -name '*.c' 2>/dev/null))
objects = $(patsubst %.c,$(BUILD)/objects/%.o,$(1))

# A rules.mk adds to these: what `make` builds, headers that it generates, and test programs.
PROGRAMS := $(BUILD)/libtailopt.a
GENERATED :=
TEST_PROGRAMS :=

CORE_OBJECTS := $(call objects,$(call sources,core))
CORE_ARCHIVE := $(BUILD)/core.a
SERVER_ARCHIVE := $(BUILD)/server.a

.DEFAULT_GOAL := all
.DELETE_ON_ERROR:
.SECONDARY:
include $(wildcard */rules.mk */*/rules.mk) .ci/rules.mk

.PHONY: all demo clean
all: $(PROGRAMS)

demo:
	@deploy/install-packages build demo
	@echo "Building $(BUILD)/tailoptd"
	@$(MAKE) -s -j$$(nproc) $(BUILD)/tailoptd
	@TAILOPT_BUILD=$(BUILD) deploy/demo

$(BUILD)/objects/%.o: %.c | $(GENERATED)
	@mkdir -p $(@D)
	$(COMPILE) -MMD -MP -c $< -o $@

$(CORE_ARCHIVE): $(CORE_OBJECTS)
$(SERVER_ARCHIVE): $(call objects,$(filter-out server/main.c,$(call sources,server)))
$(CORE_ARCHIVE) $(SERVER_ARCHIVE):
	@rm -f $@
	$(AR) qcs $@ $^

# The library shows only its public names, so that none of its own can clash with a program's.
$(BUILD)/libtailopt.a: $(CORE_OBJECTS)
	$(LD) -r $^ -o $(BUILD)/tailopt.o
	$(OBJCOPY) --wildcard --keep-global-symbol='tailopt_*' $(BUILD)/tailopt.o
	@rm -f $@
	$(AR) qcs $@ $(BUILD)/tailopt.o

clean:
	rm -rf build

-include $(shell find $(BUILD)/objects -name '*.d' 2>/dev/null)
