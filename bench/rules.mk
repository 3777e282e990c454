# Each workload is built once for each allocator, as $(BUILD)/bench/ALLOCATOR/WORKLOAD.
# Each habit is built once, against libgc, as $(BUILD)/bench/habits/HABIT.

BENCH_ALLOCATORS := tidemark tidemark-inline libgc malloc mimalloc
BENCH_WORKLOADS  := $(basename $(notdir $(wildcard bench/workloads/*.c)))
BENCH_HARNESS    := $(basename $(notdir $(wildcard bench/harness/*.c)))
BENCH_HEADERS    := $(wildcard bench/*/*.h include/gc.h)
BENCH_PROGRAMS   := $(foreach allocator,$(BENCH_ALLOCATORS), \
                      $(addprefix $(BUILD)/bench/$(allocator)/,$(BENCH_WORKLOADS)))

# $(1): the allocator. $(2): its macro. $(3): the variable with its libraries.
# $(4): what must be built first.
define bench_rules
$(1)_bench_cc = $$(CC) $$(CPPFLAGS) -Iinclude -Ibench/harness -D$(2) $$(WARNINGS) $$(CFLAGS) -pthread
$(1)_bench_harness := $(BENCH_HARNESS:%=$(BUILD)/bench/$(1)/%.o)

$$($(1)_bench_harness): $(BUILD)/bench/$(1)/%.o: bench/harness/%.c $(BENCH_HEADERS) | bench-packages $(4)
	@mkdir -p $$(@D)
	@$$($(1)_bench_cc) -c $$< -o $$@

$(BENCH_WORKLOADS:%=$(BUILD)/bench/$(1)/%): $(BUILD)/bench/$(1)/%: bench/workloads/%.c $$($(1)_bench_harness)
	@$$($(1)_bench_cc) $$^ $$(LDFLAGS) $$($(3)) -o $$@
endef

LINK_LIBGC    := -lgc
LINK_MIMALLOC := -lmimalloc

$(eval $(call bench_rules,tidemark,USE_TIDEMARK,LINK_SO,$(LIB_SO)))
$(eval $(call bench_rules,tidemark-inline,USE_TIDEMARK -DGC_INLINE,LINK_SO,$(LIB_SO)))
$(eval $(call bench_rules,libgc,USE_LIBGC,LINK_LIBGC))
$(eval $(call bench_rules,malloc,USE_MALLOC,LDLIBS))
$(eval $(call bench_rules,mimalloc,USE_MIMALLOC,LINK_MIMALLOC))

BENCH_HABITS := $(patsubst %.c,$(BUILD)/%,$(wildcard bench/habits/*.c))

$(BENCH_HABITS): $(BUILD)/%: %.c $(libgc_bench_harness)
	@mkdir -p $(@D)
	@$(libgc_bench_cc) $^ $(LDFLAGS) $(LINK_LIBGC) -o $@

bench test-bench: $(BENCH_HABITS) $(LIBGC_SO)

.PHONY: bench test-bench bench-packages

bench: $(BENCH_PROGRAMS) ## Compare with libgc, malloc and mimalloc (BENCH_FLAGS=--help)
	@python3 bench/bench.py --build $(BUILD)/bench $(BENCH_FLAGS)

test: test-bench
test-bench: $(BENCH_PROGRAMS)
	python3 bench/test_bench.py $(BUILD)/bench

bench-packages:
	@$(NEED) libgc-dev libmimalloc-dev python3 time
