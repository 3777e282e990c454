# The tests of what ordinary habits cost: memory follows the live data, and no work is quadratic.

$(call c_test_links,$(filter habits/%,$(C_TEST_NAMES)),\
	threads/support/workers.o habits/support/workloads.o)
