# The programs of matrix.sh: the cases of gc.hpp, built with each compiler and standard.

CXX_FLAGS_gcc-17   := -std=c++17 -O0
CXX_FLAGS_gcc-20   := -std=c++20 -O2 -DGC_INLINE
CXX_FLAGS_clang-17 := -std=c++17 -O2 -DGC_INLINE
CXX_FLAGS_clang-20 := -std=c++20 -O0
CXX_PROGRAMS := $(addprefix $(C_TESTS)/cxx/,gcc-17 gcc-20 clang-17 clang-20)

# The wrapped functions fail when a case asks them to.
$(CXX_PROGRAMS): $(C_TESTS)/cxx/%: c-tests/cxx/cases.cpp include/gc.hpp $(C_TEST_HEADERS) \
		$(C_TEST_SUPPORT:%=$(C_TESTS)/plain/%) | $(LIB_SO) c-test-packages
	@mkdir -p $(@D)
	@$(if $(filter gcc-%,$*),g++,clang++) $(CPPFLAGS) -Iinclude -Ic-tests/support $(WARNINGS) \
	    -pedantic -Wshadow -gdwarf-4 -fno-omit-frame-pointer $(CXX_FLAGS_$*) $(LDFLAGS) \
	    $< $(filter %.o,$^) -Wl,--wrap=gc_set_finalizer,--wrap=gc_weak_new,--wrap=gc_add_root_range \
	    $(LINK_SO) -ldl -o $@

c-test-programs: $(CXX_PROGRAMS)
