# The checks of the C, Python and shell files in the whole tree. src/rules.mk has Rust's.

.PHONY: lint-c lint-python lint-shell

lint: lint-c lint-python lint-shell

# cbindgen lays out include/gc.h.
lint-c:
	@$(NEED) clang-format
	@$(FIND_SOURCES) | grep -E '\.(c|h|cc|cpp|hpp)$$' | grep -vxF include/gc.h | \
	    xargs clang-format --dry-run --Werror

# mypy takes a folder at a time, since scripts in two folders may share a name. Tests need no
# annotations.
lint-python:
	@$(NEED) flake8 mypy
	@$(FIND_SOURCES) | grep '\.py$$' | xargs flake8
	@for folder in $$($(FIND_SOURCES) | grep '\.py$$' | xargs dirname | sort -u); do \
	    MYPYPATH=bench mypy --strict --cache-dir=$(BUILD)/mypy --exclude='/test_[^/]*$$' $$folder || exit; \
	done

# A shell script is a file that ends in .sh, or whose first line names a shell.
IS_SHELL_SCRIPT := FILENAME ~ /\.sh$$/ || /^\#(!.*[\/ ](ba|da)?sh( |$$)| shellcheck shell=)/

lint-shell:
	@$(NEED) shellcheck
	@$(FIND_SOURCES) | xargs -d '\n' awk '$(IS_SHELL_SCRIPT) { print FILENAME } { nextfile }' | \
	    xargs -d '\n' shellcheck --external-sources
