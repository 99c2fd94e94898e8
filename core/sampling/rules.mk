# Sobol direction numbers, from Joe and Kuo's table as Boost ships it.
SOBOL_TABLE ?= /usr/include/boost/random/detail/sobol_table.hpp
GENERATED += $(BUILD)/generated/sobol_directions.h

$(BUILD)/generated/sobol_directions.h: core/sampling/sobol_directions.py $(SOBOL_TABLE)
	@mkdir -p $(@D)
	$(PYTHON) $^ > $@
