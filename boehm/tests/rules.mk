# The tests of the GC_* interface. They are linked with the system's libgc, and tidemark-run swaps
# it for ours. The harness is that of c-tests/; --gc-sections drops its helpers that need gc_*.

LIBGC_TESTS      := $(BUILD)/boehm/tests
LIBGC_TEST_NAMES := $(filter-out support,$(basename $(notdir $(wildcard boehm/tests/*.c))))
LIBGC_TEST_PROGRAMS := $(LIBGC_TEST_NAMES:%=$(LIBGC_TESTS)/%)
LIBGC_TEST_SUPPORT  := $(addprefix $(LIBGC_TESTS)/,support.o main.o test.o scrub.o)
LIBGC_TEST_HEADERS  := boehm/tests/support.h c-tests/support/test.h c-tests/habits/habits.h

define compile_libgc_test
@mkdir -p $(@D)
@$(CC) $(C_TEST_FLAGS) -ffunction-sections -c $< -o $@
endef

$(LIBGC_TESTS)/%.o: boehm/tests/%.c $(LIBGC_TEST_HEADERS) | libgc-test-packages
	$(compile_libgc_test)
$(LIBGC_TESTS)/%.o: c-tests/support/%.c $(LIBGC_TEST_HEADERS)
	$(compile_libgc_test)
$(LIBGC_TESTS)/%.o: c-tests/support/%.S
	$(compile_libgc_test)
$(LIBGC_TESTS)/workloads.o: c-tests/habits/support/workloads.c $(LIBGC_TEST_HEADERS)
	$(compile_libgc_test)
$(LIBGC_TESTS)/%.o: boehm/tests/%.cc | libgc-test-packages
	@mkdir -p $(@D)
	@$(CXX) $(CPPFLAGS) $(WARNINGS) $(CFLAGS) -c $< -o $@

$(LIBGC_TEST_PROGRAMS): %: %.o $(LIBGC_TEST_SUPPORT)
	@$(CC) $(LDFLAGS) -Wl,--gc-sections $^ $(LIBGC_TEST_LIBS) -lgc -pthread -ldl -o $@

$(LIBGC_TESTS)/debug_macros.o: boehm/tests/macros.c
$(LIBGC_TESTS)/habits: $(LIBGC_TESTS)/workloads.o
$(LIBGC_TESTS)/cpp: $(LIBGC_TESTS)/cpp_objects.o
$(LIBGC_TESTS)/cpp: LIBGC_TEST_LIBS := -lgccpp -lstdc++

.PHONY: test-libgc libgc-test-packages

test: test-libgc

test-libgc: $(LIBGC_TEST_PROGRAMS) $(LIBGC_SO) $(LAUNCHER) ## Test the GC_* interface, on libgc too
	@BUILD=$(BUILD) boehm/tests/run $(LIBGC_TEST_PROGRAMS)

libgc-test-packages:
	@$(NEED) libgc-dev g++
