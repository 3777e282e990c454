# The checks of the C, Python and shell files in the whole tree, and of the crates' structure.
# src/rules.mk has Rust's other checks.

.PHONY: lint-c lint-python lint-shell lint-structure

lint: lint-c lint-python lint-shell lint-structure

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

# Any of libgc's functions may have to open the heap, and opening it involves most of that crate.
# The constant OPEN is the one call upwards that this takes.
ALLOWED_IMPORTS := --allow boehm/src/lib.rs boehm/src/wiring.rs

# The check's own test runs first, since a check that finds nothing would pass any tree.
lint-structure:
	@$(NEED) python3
	python3 scripts/test_check_structure.py
	python3 scripts/check_structure.py src/lib.rs boehm/src/lib.rs models/src/lib.rs $(ALLOWED_IMPORTS)
