# Each example is a folder of C files with a test.sh, which is given the program's path.

RUNTIMES := pairs vm scheme
EXAMPLES := demo $(RUNTIMES)
TEXT     ?= README.md

define example_rules
$(BUILD)/examples/$(1): $(wildcard examples/$(1)/*.[ch] examples/common/*.[ch]) $(wildcard include/*.h) | $(LIB_SO)
	@mkdir -p $$(@D)
	$$(CC) $$(CPPFLAGS) -Iinclude -Iexamples/common $$(WARNINGS) $$(CFLAGS) -o $$@ \
	    $$(filter %.c,$$^) $$(LDFLAGS) $$(LINK_SO) -lm

.PHONY: test-example-$(1)
test-example-$(1): $(BUILD)/examples/$(1)
	@$(NEED) valgrind
	sh examples/$(1)/test.sh $$<
endef
$(foreach example,$(EXAMPLES),$(eval $(call example_rules,$(example))))

.PHONY: demo examples test-examples

demo: $(BUILD)/examples/demo ## Index the words of a text (TEXT=file) and show what was collected
	$< "$(TEXT)"

examples: $(RUNTIMES:%=$(BUILD)/examples/%) ## Build the language runtimes under build/examples/

test-examples: $(EXAMPLES:%=test-example-%)

test: test-examples
