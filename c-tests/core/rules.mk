# The programs of matrix.sh: the root tests in one program, for each way to compile and to link.

MATRIX_TESTS := core/roots.o core/registers.o core/stack_bounds.o

MATRIX_LINK_static := $(LINK_A)
MATRIX_LINK_shared := $(LINK_SO) -ldl
MATRIX_LINK_dlopen := -Wl,-rpath,$(abspath $(BUILD)) -pthread -ldl

# $(call matrix_row,VARIANT,COMPILER,FLAGS)
define matrix_row
$(call c_test_objects,$1,$2,$3)
$(addprefix $(C_TESTS)/$1/,static shared dlopen): $(MATRIX_TESTS:%=$(C_TESTS)/$1/%) \
		$(C_TEST_SUPPORT:%=$(C_TESTS)/plain/%) | $(LIB_SO)
	@$2 $$(LDFLAGS) $$(filter %.o,$$^) $$(MATRIX_LINK_$$(@F)) -o $$@
$(C_TESTS)/$1/static: $(LIB_A)
$(C_TESTS)/$1/dlopen: $(C_TESTS)/plain/support/dlopen.o
c-test-programs: $(addprefix $(C_TESTS)/$1/,static shared dlopen)
endef

$(foreach compiler,gcc clang,$(foreach level,O0 O2 O3,$(foreach frames,omit no-omit,$(eval \
	$(call matrix_row,$(compiler)-$(level)-$(frames),$(compiler),-$(level) -f$(frames)-frame-pointer)))))

$(C_TESTS)/probe: $(C_TESTS)/plain/core/programs/probe.o $(LIB_A)
	@$(CC) $(LDFLAGS) $< $(LINK_A) -o $@

c-test-programs: $(C_TESTS)/probe
