# The stress test, in which features meet. `make soak` runs it for longer.

TRADING_OBJECTS := $(patsubst c-tests/%.c,%.o,$(wildcard c-tests/stress/support/*.c)) \
	threads/support/workers.o threads/support/fiber.o tracking/support/cycles.o \
	tracking/support/marking_child.o settings/support/sandbox.o

$(C_TESTS)/plain/stress/trading: $(TRADING_OBJECTS:%=$(C_TESTS)/plain/%)
$(C_TESTS)/asan/stress/trading: $(TRADING_OBJECTS:%=$(C_TESTS)/asan/%)
