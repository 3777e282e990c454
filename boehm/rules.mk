# libgc.so.1 and its launcher.

LIBGC_SO := $(BUILD)/boehm/libgc.so.1
LAUNCHER := $(BUILD)/tidemark-run

# Naming the target gives this build a folder of its own. It compiles the core without the gc_*
# functions, and that must not replace the real libtidemark.so.
LIBGC_TARGET := x86_64-unknown-linux-gnu

# The heap never closes, so neither may dlclose take the library from under its threads.
$(LIBGC_SO): $(RUST_SOURCES) boehm/Cargo.toml $(wildcard boehm/src/*.rs)
	$(CARGO) rustc --release --locked --package tidemark-boehm --target $(LIBGC_TARGET) -- \
		-C link-arg=-Wl,-soname,$(@F),-z,nodelete $(BUILD_ID)
	install -D $(dir $(CARGO_OUT))$(LIBGC_TARGET)/release/libgc.so $@

$(LAUNCHER): boehm/tidemark-run
	install -D $< $@

all: $(LIBGC_SO) $(LAUNCHER)

include boehm/tests/rules.mk boehm/programs/rules.mk
