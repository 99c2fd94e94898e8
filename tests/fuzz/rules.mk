# `make fuzz` runs each libFuzzer target for FUZZ_SECONDS, and `make fuzz-smoke` for six.
# `make fuzz-csv`, `fuzz-formula` and `fuzz-spec` run one. They build with clang in build/fuzz,
# where their corpora grow from run to run and where an input that fails is saved.

FUZZ_SECONDS ?= 600
FUZZ_CC ?= clang
FUZZ_CFLAGS := -O1 -g
FUZZ_BUILD := build/fuzz
FUZZ_RUNS := fuzz-csv fuzz-formula fuzz-spec
SANITIZE_fuzz := $(SANITIZE_address) -fsanitize=fuzzer-no-link

.PHONY: fuzz fuzz-smoke fuzz-programs $(FUZZ_RUNS)
fuzz fuzz-smoke: $(FUZZ_RUNS)
fuzz-smoke: FUZZ_SECONDS := 6
# Optimising would take far longer than running half as fast does.
fuzz-smoke: FUZZ_CFLAGS := -O0 -g1
fuzz-smoke: FUZZ_BUILD := build/fuzz-smoke

fuzz-programs:
	@$(MAKE) --no-print-directory SANITIZE=fuzz BUILD=$(FUZZ_BUILD) CC='$(FUZZ_CC)' CFLAGS='$(FUZZ_CFLAGS)' \
		$(FUZZ_RUNS:fuzz-%=$(FUZZ_BUILD)/fuzz_%)

$(BUILD)/fuzz_%: $(BUILD)/objects/tests/fuzz/fuzz_%.o $(SERVER_ARCHIVE) $(CORE_ARCHIVE)
	$(LINK) -fsanitize=fuzzer $^ $(SERVER_LIBS) -o $@

fuzz-spec: FUZZ_EXAMPLES := schema/examples
$(FUZZ_RUNS): fuzz-%: fuzz-programs
	@mkdir -p build/fuzz/corpus/$*
	OPENBLAS_NUM_THREADS=1 $(FUZZ_BUILD)/fuzz_$* -max_total_time=$(FUZZ_SECONDS) -max_len=4096 \
		-len_control=10 -timeout=60 -verbosity=0 -print_final_stats=1 -dict=tests/fuzz/$*.dict \
		-artifact_prefix=build/fuzz/$*- build/fuzz/corpus/$* tests/fuzz/seeds/$* $(FUZZ_EXAMPLES) \
		2>build/fuzz/$*.log || { tail -n 60 build/fuzz/$*.log; exit 1; }
	@grep number_of_executed_units build/fuzz/$*.log
