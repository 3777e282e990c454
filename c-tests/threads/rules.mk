# The tests of threads and fibers, and the soak, which runs the seeded tests for longer.

$(call c_test_links,$(filter threads/%,$(C_TEST_NAMES)),\
	threads/support/workers.o threads/support/fiber.o)
$(call c_test_links,threads/stopped,threads/support/hold.o)
$(call c_test_links,threads/torture,threads/support/graph.o threads/support/node.o)

$(C_TESTS)/lib/libtls_descriptor.so: C_TEST_FLAGS += -mtls-dialect=gnu2

MINUTES ?= 10
THREADS ?= 16
WAY     ?= all
SEED    ?= $(shell date +%s)
# Read the clock once, so that every run has the same seed.
SEED    := $(SEED)

.PHONY: soak

soak: $(C_TESTS)/plain/threads/torture $(C_TESTS)/plain/stress/trading
soak: ## Run the torture and stress tests for MINUTES in all, with THREADS, SEED and WAY
	TEST_SEED=$(SEED) c-tests/stress/soak $(C_TESTS)/plain $(MINUTES) $(THREADS) $(WAY)
