# The C tests. Every c-tests/SUITE/NAME.c is a program of cases (see support/test.h), except that
# lib*.c is a shared library for cases to dlopen. A suite may have a rules.mk of its own, which
# adds what else it needs to `c-test-programs`.

C_TESTS := $(BUILD)/c-tests

C_TEST_SOURCES := $(filter-out c-tests/support/%,$(wildcard c-tests/*/*.c))
C_TEST_LIBRARY_SOURCES := $(wildcard c-tests/*/lib*.c)
C_TEST_NAMES   := $(patsubst c-tests/%.c,%,$(filter-out $(C_TEST_LIBRARY_SOURCES),$(C_TEST_SOURCES)))
C_TEST_HEADERS := $(wildcard include/gc.h c-tests/*/*.h)
C_TEST_SUPPORT := support/main.o support/test.o support/scrub.o

# Valgrind 3.19 can't read the DWARF 5 that clang writes.
C_TEST_FLAGS = $(CPPFLAGS) -Iinclude -Ic-tests/support $(WARNINGS) $(CFLAGS) -gdwarf-4 -pthread \
	-DTEST_LIBRARY_DIR='"$(abspath $(C_TESTS))/lib"'

# $(call c_test_objects,VARIANT,COMPILER,FLAGS) compiles c-tests/X.c to $(C_TESTS)/VARIANT/X.o.
define c_test_objects
$(C_TESTS)/$1/%.o: c-tests/%.c $(C_TEST_HEADERS) | c-test-packages
	@mkdir -p $$(@D)
	@$2 $$(C_TEST_FLAGS) $3 -c $$< -o $$@
$(C_TESTS)/$1/%.o: c-tests/%.S | c-test-packages
	@mkdir -p $$(@D)
	@$2 -c $$< -o $$@
endef

# $(call c_test_variant,VARIANT,FLAGS) builds every program as $(C_TESTS)/VARIANT/SUITE/NAME.
# A program that needs one more object names it as a prerequisite.
define c_test_variant
$(call c_test_objects,$1,$(CC),$2)
$(C_TEST_NAMES:%=$(C_TESTS)/$1/%): %: %.o $(C_TEST_SUPPORT:%=$(C_TESTS)/$1/%) | $(LIB_SO)
	@$(CC) $2 $$(LDFLAGS) $$(filter %.o,$$^) $$(LINK_SO) -ldl -o $$@
c-test-programs: $(C_TEST_NAMES:%=$(C_TESTS)/$1/%)
endef

# $(call c_test_library,SOURCE) builds $(C_TESTS)/lib/libNAME.so.
define c_test_library
$(C_TESTS)/lib/$(notdir $(1:.c=.so)): $1 $(C_TEST_HEADERS)
	@mkdir -p $$(@D)
	@$(CC) $$(C_TEST_FLAGS) -fPIC -shared $$(LDFLAGS) $$< -o $$@
c-test-programs: $(C_TESTS)/lib/$(notdir $(1:.c=.so))
endef

# $(call c_test_links,PROGRAMS,OBJECTS) links more objects into both variants of some programs.
c_test_links = $(foreach variant,plain asan,$(eval \
	$(addprefix $(C_TESTS)/$(variant)/,$1): $(addprefix $(C_TESTS)/$(variant)/,$2)))

$(eval $(call c_test_variant,plain,))
$(eval $(call c_test_variant,asan,-fsanitize=address))
$(foreach source,$(C_TEST_LIBRARY_SOURCES),$(eval $(call c_test_library,$(source))))

include $(wildcard c-tests/*/rules.mk)

.PHONY: test-c c-test-programs c-test-packages

test: test-c

test-c: c-test-programs ## Run the C tests; ONLY=core/roots picks a suite or a program
	@BUILD=$(BUILD) c-tests/run $(ONLY)

c-test-packages:
	@$(NEED) valgrind clang libclang-rt-dev g++
