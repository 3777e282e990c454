# The tests of minor and concurrent collections. Those of forked/ share their support.

$(call c_test_links,$(filter tracking/% forked/%,$(C_TEST_NAMES)),\
	$(patsubst c-tests/%.c,%.o,$(wildcard c-tests/tracking/support/*.c)) \
	threads/support/workers.o threads/support/fiber.o settings/support/sandbox.o)
