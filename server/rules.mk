PROGRAMS += $(BUILD)/tailoptd
SERVER_LIBS += -lgnutls

$(BUILD)/tailoptd: $(BUILD)/objects/server/main.o $(SERVER_ARCHIVE) $(CORE_ARCHIVE)
	$(LINK) $^ $(SERVER_LIBS) -o $@

# Files that the daemon carries become string literals, for an initialiser to include.
c_string = od -An -v -tx1 $(1) | sed 's/ /\\x/g; s/.*/"&"/'
MIGRATIONS := $(sort $(wildcard schema/migrations/*.sql))
GENERATED += $(addprefix $(BUILD)/generated/,migrations.inc openapi.inc job.schema.inc)

$(BUILD)/generated/migrations.inc: $(MIGRATIONS)
	@mkdir -p $(@D)
	for file in $^; do $(call c_string,$$file); echo ,; done > $@

$(BUILD)/generated/openapi.inc $(BUILD)/generated/job.schema.inc: \
		$(BUILD)/generated/%.inc: schema/%.json
	@mkdir -p $(@D)
	$(call c_string,$<) > $@
