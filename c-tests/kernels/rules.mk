# The C tests on Debian's kernels, under emulation. QEMU and the kernels are unpacked under
# $(BUILD)/kernels. The programs in this folder run nowhere else.

$(call c_test_links,$(filter kernels/%,$(C_TEST_NAMES)),\
	kernels/support/machine.o threads/support/workers.o settings/support/sandbox.o \
	tracking/support/cycles.o tracking/support/live.o tracking/support/marking_child.o)

# bookworm has Linux 6.1, trixie 6.12 and bullseye 5.10.
KERNEL_SUITES ?= bookworm trixie bullseye
# Folders or programs of c-tests/. They run under each confinement that c-tests/kernels/init names,
# but those of this folder set their own limits.
KERNEL_TESTS  ?= kernels core/roots threads forked tracking stress settings/stale_bits
KERNEL_CONFINEMENTS ?= limits swap

KERNEL_BUILD    := $(BUILD)/kernels
KERNEL_SELECTED := $(or $(ONLY),$(KERNEL_TESTS))
KERNEL_PROGRAMS := $(filter $(KERNEL_SELECTED) $(addsuffix /%,$(KERNEL_SELECTED)),$(C_TEST_NAMES))
KERNEL_NEEDS    := $(KERNEL_BUILD)/tools/qemu \
	$(patsubst %.c,$(C_TESTS)/lib/%.so,$(notdir $(C_TEST_LIBRARY_SOURCES)))

# $(call kernel_jobs,CONFINEMENTS,PROGRAMS) lists the jobs for c-tests/kernels/run, each in quotes.
kernel_jobs = $(patsubst %,'none % machine $(CASE)',$(filter kernels/%,$2)) \
	$(foreach confinement,$1,$(patsubst %,'$(confinement) % blocks $(CASE)',$(filter-out kernels/%,$2)))

# $(call run_on_kernels,SUITES,CONFINEMENTS,PROGRAMS)
run_on_kernels = printf '%s\n' $(call kernel_jobs,$2,$3) | \
	BUILD=$(BUILD) c-tests/kernels/run $(1:%=$(KERNEL_BUILD)/%)

# The short selection has on each kernel what differs most from a current one.
SHORT_ON_6_1  := $(filter kernels/%,$(C_TEST_NAMES)) core/roots forked/inheritance
SHORT_ON_6_12 := kernels/counts forked/inheritance settings/stale_bits tracking/stack_memory

.PHONY: test-kernels test-kernels-short

test-kernels: $(KERNEL_NEEDS) $(KERNEL_SUITES:%=$(KERNEL_BUILD)/%/vmlinuz) $(KERNEL_PROGRAMS:%=$(C_TESTS)/plain/%) ## Run C tests on Debian's kernels, under emulation and real limits
	$(if $(KERNEL_PROGRAMS),,$(error No C test is named $(KERNEL_SELECTED)))
	@$(call run_on_kernels,$(KERNEL_SUITES),$(KERNEL_CONFINEMENTS),$(KERNEL_PROGRAMS))

test-kernels-short: $(KERNEL_NEEDS) $(patsubst %,$(KERNEL_BUILD)/%/vmlinuz,bookworm trixie) $(addprefix $(C_TESTS)/plain/,$(SHORT_ON_6_1) $(SHORT_ON_6_12)) ## Run a few minutes' worth of those
	@$(call run_on_kernels,bookworm,limits,$(SHORT_ON_6_1))
	@$(call run_on_kernels,trixie,limits,$(SHORT_ON_6_12))

UNPACK_KERNEL := c-tests/kernels/unpack c-tests/support/debian.sh

$(KERNEL_BUILD)/tools/qemu: $(UNPACK_KERNEL)
	@$(NEED) debian-archive-keyring
	$< tools $(@D)

$(KERNEL_BUILD)/%/vmlinuz: $(UNPACK_KERNEL)
	@$(NEED) debian-archive-keyring
	$< $* $(@D)
