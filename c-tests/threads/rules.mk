# The tests of threads and fibers, and the soak, which is their torture test run for longer.

$(call c_test_links,$(filter threads/% tracking/%,$(C_TEST_NAMES)),\
	threads/support/workers.o threads/support/fiber.o)
$(call c_test_links,threads/stopped,threads/support/hold.o)
$(call c_test_links,threads/torture,threads/support/graph.o threads/support/node.o)
$(call c_test_links,$(filter tracking/%,$(C_TEST_NAMES)),\
	tracking/support/cycles.o tracking/support/scene.o settings/support/sandbox.o)

$(C_TESTS)/lib/libtls_descriptor.so: C_TEST_FLAGS += -mtls-dialect=gnu2

MINUTES ?= 10
THREADS ?= 16
SEED    ?= $(shell date +%s)

.PHONY: soak

soak: $(C_TESTS)/plain/threads/torture ## Run the torture test for MINUTES, with THREADS and SEED
	TORTURE_MINUTES=$(MINUTES) TORTURE_THREADS=$(THREADS) TEST_SEED=$(SEED) \
		$< -c verify -n graphs_stay_whole
