# Scripts for real libgc programs. Those that need it are compiled here, on the system's libgc.

PROGRAMS := $(BUILD)/boehm/programs
COMPILED_SCRIPTS := $(addprefix $(PROGRAMS)/,trees.n documents fibers tries \
	page-50.html page-600.html \
	$(notdir $(patsubst %.scm,%.go,$(wildcard boehm/programs/guile/*.scm))))
RUN_DRIVER = PYTHONPATH=bench python3 -B boehm/programs/$1.py --build $(BUILD)
# Too large to install unasked. Their scripts run wherever they are installed.
LARGE_PACKAGES := $(if $(filter 1,$(LARGE)),macaulay2 lilypond)

$(COMPILED_SCRIPTS): | program-packages

$(PROGRAMS)/%.go: boehm/programs/guile/%.scm
	guile -c '(compile-file "$<" #:output-file "$@")'
$(PROGRAMS)/%.n: boehm/programs/neko/%.neko
	nekoc -o $(@D) $<
$(PROGRAMS)/%: boehm/programs/crystal/%.cr
	CRYSTAL_CACHE_DIR=$(abspath $(@D))/crystal crystal build --no-debug $(CRYSTAL_FLAGS) $< -o $@
$(PROGRAMS)/documents: CRYSTAL_FLAGS := --release
$(PROGRAMS)/tries: boehm/programs/objc/tries.m
	gcc -std=gnu11 -O2 -Wall -Wextra $< -o $@ -lobjc_gc -lgc
$(PROGRAMS)/page-%.html: boehm/programs/w3m/page.py
	python3 $< $* >$@

.PHONY: test-programs bench-programs program-packages

test-programs: $(COMPILED_SCRIPTS) $(LIBGC_SO) $(LAUNCHER) ## Run Guile, Nix and others on Tidemark
	@$(call RUN_DRIVER,compare_output) $(ONLY)

bench-programs: $(COMPILED_SCRIPTS) $(LIBGC_SO) $(LAUNCHER) ## Time Guile, Nix and others
	@$(call RUN_DRIVER,compare_speed) $(BENCH_FLAGS)

program-packages:
	@$(NEED) guile-3.0 ecl neko crystal nix-bin asymptote w3m poke parser3-cgi gobjc \
	    libgc-dev python3 time $(LARGE_PACKAGES)
	@mkdir -p $(PROGRAMS)
