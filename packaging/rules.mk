# Installing, the source tarball and the Debian packages.

PREFIX   ?= /usr/local
LIBDIR   := lib
LDCONFIG ?= ldconfig
DIST     := tidemark-$(VERSION)

INSTALL_ENV = PREFIX='$(PREFIX)' DESTDIR='$(DESTDIR)' LDCONFIG='$(LDCONFIG)' BUILD='$(BUILD)' \
              LIBDIR='$(LIBDIR)' VERSION=$(VERSION) SONAME=$(SONAME)

# Lists the source files without git, which an unpacked tarball doesn't have.
FIND_SOURCES := find . \( -path ./.git -o -path ./$(BUILD) -o -name target -o -name __pycache__ \) \
                -prune -o ! -type d -printf '%P\n'

.PHONY: install uninstall dist deb test-deb test-install test-switching test-switching-crystal

install: $(LIB_SO) $(LIB_A) $(LIBGC_FILES) ## Install under PREFIX (/usr/local), staged in DESTDIR
	@$(INSTALL_ENV) packaging/install add

uninstall: ## Remove what install put there
	@$(INSTALL_ENV) packaging/install remove

dist: ## Pack the sources into a tarball under build/
	@mkdir -p $(BUILD)
	@if [ -e .git ]; then git -c core.quotePath=off ls-files; else $(FIND_SOURCES); fi >$(BUILD)/dist-files
	@LC_ALL=C sort $(BUILD)/dist-files | tar -czf $(BUILD)/$(DIST).tar.gz --files-from=- \
	    --owner=0 --group=0 --numeric-owner --mode=go-w --transform='s,^,$(DIST)/,S'
	@echo $(BUILD)/$(DIST).tar.gz

deb: $(LIB_SO) $(LIB_A) $(LIBGC_FILES) ## Build the Debian packages under build/
	@$(NEED) binutils dpkg-dev
	@BUILD='$(BUILD)' VERSION=$(VERSION) SONAME=$(SONAME) packaging/deb '$(BUILD)'

test: test-deb
test-deb: $(LIB_SO) $(LIB_A) $(LIBGC_FILES)
	@$(NEED) binutils cmake dpkg-dev g++ gcc gdb libgc-dev pkgconf
	CC='$(CC)' CXX='$(CXX)' WARNINGS='$(WARNINGS)' BUILD='$(BUILD)' VERSION=$(VERSION) \
	    SONAME=$(SONAME) packaging/test-deb

test: test-install
test-install: $(LIB_SO) $(LIB_A) $(LIBGC_FILES)
	@$(NEED) binutils clang cmake g++ gcc gdb groff-base libclang-rt-dev libgc-dev llvm pkgconf \
	    python3 valgrind
	CC='$(CC)' WARNINGS='$(WARNINGS)' BUILD='$(BUILD)' VERSION=$(VERSION) SONAME=$(SONAME) packaging/test

TEST_SWITCHING = CC='$(CC)' CXX='$(CXX)' WARNINGS='$(WARNINGS)' BUILD='$(BUILD)' VERSION=$(VERSION) \
                 packaging/test-switching

test: test-switching
test-switching: $(LIB_SO) $(LIB_A) $(LIBGC_FILES)
	@$(NEED) binutils cmake g++ gcc libgc-dev pkgconf
	$(TEST_SWITCHING) test

test-programs: test-switching-crystal
test-switching-crystal: $(LIB_SO) $(LIB_A) $(LIBGC_FILES)
	@$(NEED) binutils crystal pkgconf
	$(TEST_SWITCHING) crystal
