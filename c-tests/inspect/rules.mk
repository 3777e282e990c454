# The tests of gc_why_alive, snapshots, profiles and the timeline.

define inspect_links
$(addprefix $(C_TESTS)/$1/inspect/,why_alive snapshot): \
	$(addprefix $(C_TESTS)/$1/threads/support/,workers.o fiber.o)
$(C_TESTS)/$1/inspect/why_alive: $(C_TESTS)/$1/threads/support/hold.o
endef
$(foreach variant,plain asan,$(eval $(call inspect_links,$(variant))))

INSPECTED := $(patsubst c-tests/inspect/programs/%.c,$(C_TESTS)/inspect/%,\
	$(wildcard c-tests/inspect/programs/*.c))

# With -rdynamic the loader knows the program's globals by name.
$(INSPECTED): $(C_TESTS)/inspect/%: $(C_TESTS)/plain/inspect/programs/%.o | $(LIB_SO)
	@mkdir -p $(@D)
	@$(CC) $(LDFLAGS) -rdynamic $< $(LINK_SO) -o $@

.PHONY: inspect-test-packages

inspect-test-packages:
	@$(NEED) gdb golang-go graphviz jq python3 w3m

c-test-programs: $(INSPECTED) $(LIBGC_SO) $(LAUNCHER) inspect-test-packages
