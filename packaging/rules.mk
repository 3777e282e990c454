# Installing, and the source tarball.

PREFIX   ?= /usr/local
LDCONFIG ?= ldconfig
DIST     := tidemark-$(VERSION)

INSTALL_ENV = PREFIX='$(PREFIX)' DESTDIR='$(DESTDIR)' LDCONFIG='$(LDCONFIG)' BUILD='$(BUILD)' \
              VERSION=$(VERSION) SONAME=$(SONAME)

# Lists the source files without git, which an unpacked tarball doesn't have.
FIND_SOURCES := find . \( -path ./.git -o -path ./$(BUILD) -o -name target -o -name __pycache__ \) \
                -prune -o ! -type d -printf '%P\n'

.PHONY: install uninstall dist test-install

install: $(LIB_SO) $(LIB_A) $(LIBGC_SO) ## Install under PREFIX (/usr/local), staged in DESTDIR
	@$(INSTALL_ENV) packaging/install add

uninstall: ## Remove what install put there
	@$(INSTALL_ENV) packaging/install remove

dist: ## Pack the sources into a tarball under build/
	@mkdir -p $(BUILD)
	@if [ -e .git ]; then git -c core.quotePath=off ls-files; else $(FIND_SOURCES); fi >$(BUILD)/dist-files
	@LC_ALL=C sort $(BUILD)/dist-files | tar -czf $(BUILD)/$(DIST).tar.gz --files-from=- \
	    --owner=0 --group=0 --numeric-owner --mode=go-w --transform='s,^,$(DIST)/,S'
	@echo $(BUILD)/$(DIST).tar.gz

test: test-install
test-install: $(LIB_SO) $(LIB_A) $(LIBGC_SO)
	@$(NEED) binutils clang cmake g++ gcc gdb groff-base libclang-rt-dev libgc-dev llvm pkgconf \
	    python3 valgrind
	CC='$(CC)' WARNINGS='$(WARNINGS)' BUILD='$(BUILD)' VERSION=$(VERSION) SONAME=$(SONAME) packaging/test
