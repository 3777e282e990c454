# The tests that lean on glibc's internals, on the glibc of other Debian suites. For each suite the
# library and the tests are built anew, against its glibc, under $(BUILD)/glibc/SUITE.

# bullseye has glibc 2.31, and trixie 2.41.
GLIBC_SUITES ?= bullseye trixie
# Folders or programs of c-tests/.
GLIBC_TESTS  ?= core/roots core/registers core/stack_bounds threads settings/children settings/startup \
                settings/odd_libc
# The checkers are left out: their runtimes belong to the system's glibc.
GLIBC_CONFIGURATIONS ?= list tracking-stress list-stress stress tracking verify blocks

GLIBC_BUILDS   := $(GLIBC_SUITES:%=$(BUILD)/glibc/%)
GLIBC_SELECTED := $(or $(ONLY),$(GLIBC_TESTS))
GLIBC_PROGRAMS := $(filter $(GLIBC_SELECTED) $(addsuffix /%,$(GLIBC_SELECTED)),$(C_TEST_NAMES))
GLIBC_UNKNOWN  := $(filter-out $(C_TEST_NAMES) $(subst /,,$(dir $(C_TEST_NAMES))),$(GLIBC_SELECTED))

# Naming the target keeps RUSTFLAGS from the build scripts and macros, which run on this system.
GLIBC_TARGET := x86_64-unknown-linux-gnu

.PHONY: test-glibc glibc-programs $(GLIBC_BUILDS:%=%/programs)

test-glibc: $(GLIBC_BUILDS:%=%/programs) ## Run the root and thread tests on other versions of glibc
	@status=0; for build in $(GLIBC_BUILDS); do \
	    $$build/sysroot/lib/x86_64-linux-gnu/ld-linux-x86-64.so.2 \
	        $$build/sysroot/lib/x86_64-linux-gnu/libc.so.6 | sed -n 1p; \
	    BUILD=$$build c-tests/run $(GLIBC_CONFIGURATIONS:%=-c %) \
	        "$$(echo $(GLIBC_PROGRAMS) | tr ' ' ,)" $(CASE) || status=1; \
	done; exit $$status

$(GLIBC_BUILDS:%=%/cc): $(BUILD)/glibc/%/cc: c-tests/glibc/unpack c-tests/support/debian.sh
	@$(NEED) debian-archive-keyring gcc valgrind
	c-tests/glibc/unpack $* $(@D)

$(GLIBC_BUILDS:%=%/programs): %/programs: %/cc
	$(if $(GLIBC_UNKNOWN),$(error No C test is named $(GLIBC_UNKNOWN)))
	@CARGO_BUILD_TARGET=$(GLIBC_TARGET) RUSTFLAGS='$(RUSTFLAGS) -C linker=$(abspath $<)' \
	    $(MAKE) --no-print-directory glibc-programs BUILD=$* CC=$(abspath $<) NEED=true \
	    CARGO_TARGET_DIR=$*/target CARGO_OUT=$*/target/$(GLIBC_TARGET)/release

# The loader falls back on the system's libraries in silence, and then a pass would prove nothing.
glibc-programs: $(GLIBC_PROGRAMS:%=$(C_TESTS)/plain/%) \
		$(patsubst %.c,$(C_TESTS)/lib/%.so,$(notdir $(C_TEST_LIBRARY_SOURCES)))
	@if LD_TRACE_LOADED_OBJECTS=1 $< | grep -F / | grep -vF '$(abspath $(BUILD))/'; then \
	    echo "$< loads these libraries from outside $(BUILD)" >&2; exit 1; \
	fi
