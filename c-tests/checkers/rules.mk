# The programs that this folder's scripts run.

SUBJECT := checkers/programs/subject.o

$(C_TESTS)/subject: $(C_TESTS)/plain/$(SUBJECT) | $(LIB_SO)
	@$(CC) $(LDFLAGS) $< $(LINK_SO) -o $@

$(C_TESTS)/subject-static: $(C_TESTS)/plain/$(SUBJECT) $(LIB_A)
	@$(CC) $(LDFLAGS) $< $(LINK_A) -o $@

# $(call sanitized_programs,COMPILER)
define sanitized_programs
$(call c_test_objects,$1-asan,$1,-fsanitize=address)
$(C_TESTS)/$1-asan/subject: $(C_TESTS)/$1-asan/$(SUBJECT)
$(C_TESTS)/$1-asan/roots: $(addprefix $(C_TESTS)/$1-asan/,core/roots.o $(C_TEST_SUPPORT))
$(C_TESTS)/$1-asan/subject $(C_TESTS)/$1-asan/roots: | $(LIB_SO)
	@$1 -fsanitize=address $$(LDFLAGS) $$(filter %.o,$$^) $$(LINK_SO) -ldl -o $$@
c-test-programs: $(C_TESTS)/$1-asan/subject $(C_TESTS)/$1-asan/roots
endef

$(foreach compiler,gcc clang,$(eval $(call sanitized_programs,$(compiler))))

# An object named before the archive replaces the archive's own spill. The broken copy pushes
# zeros in place of the registers.
SPILL_EDIT_copied :=
SPILL_EDIT_broken := s/push +%(rbx|rbp|r1[2-5])/push $$0/

$(addprefix $(C_TESTS)/spill/,copied broken): $(C_TESTS)/spill/%: asm/registers.s \
		$(addprefix $(C_TESTS)/plain/,core/registers.o $(C_TEST_SUPPORT)) $(LIB_A)
	@mkdir -p $(@D)
	@sed -E '$(SPILL_EDIT_$*)' $< >$@.s
	@$(CC) $(LDFLAGS) $@.s $(filter %.o,$^) $(LINK_A) -o $@

c-test-programs: $(addprefix $(C_TESTS)/,subject subject-static spill/copied spill/broken)
