# Formula kernels are plain loops with branches, which the compiler vectorises only on these terms.
# Without contraction a loop's vector body and its scalar tail round alike.
$(BUILD)/objects/core/models/%.o: COMPILE += -ftree-vectorize -fno-trapping-math -ffp-contract=off
