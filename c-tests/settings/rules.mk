# The tests of where a program may run: sandboxes, containers, odd children and odd libraries.

$(call c_test_links,$(filter settings/%,$(C_TEST_NAMES)),\
	threads/support/workers.o threads/support/fiber.o tracking/support/cycles.o \
	tracking/support/marking_child.o tracking/support/scene.o settings/support/sandbox.o \
	settings/support/everything.o)
$(call c_test_links,settings/old_kernel settings/stale_bits,settings/support/intercept.o)
