# The C tests on Debian's kernels, under emulation. QEMU and the kernels are unpacked under
# $(BUILD)/kernels. The programs in this folder run nowhere else.

$(call c_test_links,$(filter kernels/%,$(C_TEST_NAMES)),\
	kernels/support/machine.o threads/support/workers.o settings/support/sandbox.o \
	tracking/support/cycles.o tracking/support/live.o tracking/support/marking_child.o)
