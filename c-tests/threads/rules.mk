# The tests of threads and fibers, and the soak, which runs the seeded tests for longer.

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
# Read the clock once, so that every run has the same seed.
SEED    := $(SEED)

HALF_MINUTES = $(shell LC_ALL=C awk 'BEGIN { print $(MINUTES) / 2 }')

.PHONY: soak

# The torture test gets half of the time, and the stress test the rest.
soak: $(C_TESTS)/plain/threads/torture $(C_TESTS)/plain/stress/trading
soak: ## Run the torture and stress tests for MINUTES in all, with THREADS and SEED
	TORTURE_MINUTES=$(HALF_MINUTES) TORTURE_THREADS=$(THREADS) TEST_SEED=$(SEED) \
		$(C_TESTS)/plain/threads/torture -c verify -n graphs_stay_whole
	TEST_SEED=$(SEED) c-tests/stress/soak $(C_TESTS)/plain/stress/trading \
		$(HALF_MINUTES) $(THREADS)
