# The dashboard's files, with Debian's Chart.js and the example jobs, become a table in the daemon.
CHART_JS ?= /usr/share/javascript/chart.js/chart.min.js
DASHBOARD_FILES := $(sort $(wildcard server/dashboard/static/* schema/examples/*.json)) $(CHART_JS)
GENERATED += $(BUILD)/generated/dashboard_files.inc

$(BUILD)/generated/dashboard_files.inc: server/dashboard/embed.py $(DASHBOARD_FILES)
	@mkdir -p $(@D)
	$(PYTHON) $^ > $@

.PHONY: lint-dashboard
lint: lint-dashboard
lint-dashboard:
	NODE_PATH=/usr/share/nodejs eslint --format unix --max-warnings 0 server/dashboard/static
	tsc -p server/dashboard
