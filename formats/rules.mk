# What the daemon and the command both read and write.
$(SERVER_ARCHIVE) $(BUILD)/tailopt: $(call objects,$(call sources,formats))
