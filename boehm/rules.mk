# The libgc libraries, their pkg-config file and the launcher.

LIBGC_SO := $(BUILD)/boehm/libgc.so.1
LIBGC_A  := $(BUILD)/boehm/libgc.a
LIBGC_PC := $(BUILD)/boehm/pkgconfig/bdw-gc.pc
LAUNCHER := $(BUILD)/tidemark-run

LIBGC_FILES := $(LIBGC_SO) $(BUILD)/boehm/libgc.so $(LIBGC_A) $(LIBGC_PC) \
               $(BUILD)/boehm/pkgconfig/gc.pc $(LAUNCHER)

# Naming the target gives this build a folder of its own. It compiles the core without the gc_*
# functions, and that must not replace the real libtidemark.so.
LIBGC_TARGET := x86_64-unknown-linux-gnu
LIBGC_OUT    := $(dir $(CARGO_OUT))$(LIBGC_TARGET)/release

# The heap never closes, so neither may dlclose take the library from under its threads.
$(LIBGC_SO) $(LIBGC_A) &: $(RUST_SOURCES) boehm/Cargo.toml $(shell find boehm/src -name '*.rs') \
                          packaging/seal-archive boehm/rules.mk
	$(CARGO) rustc --release --locked --package tidemark-boehm --target $(LIBGC_TARGET) -- \
		-C link-arg=-Wl,-soname,$(notdir $(LIBGC_SO)),-z,nodelete $(BUILD_ID)
	install -D $(LIBGC_OUT)/libgc.so $(LIBGC_SO)
	packaging/seal-archive $(LIBGC_OUT)/libgc.a $(LIBGC_SO) $(LIBGC_A)

$(BUILD)/boehm/libgc.so: $(LIBGC_SO)
	ln -sf $(<F) $@

$(LIBGC_PC): packaging/bdw-gc.pc.in Cargo.toml
	@mkdir -p $(@D)
	sed 's|^libdir=.*|libdir=$(abspath $(BUILD))/boehm|; /^libdir=/s| |\\ |g; s|@VERSION@|$(VERSION)|' $< >$@

# Crystal asks pkg-config for the library's own name.
$(BUILD)/boehm/pkgconfig/gc.pc: $(LIBGC_PC)
	ln -sf $(<F) $@

$(LAUNCHER): boehm/tidemark-run Cargo.toml
	install -D $< $@
	sed -i 's|@VERSION@|$(VERSION)|' $@

all: $(LIBGC_FILES)

include boehm/tests/rules.mk boehm/programs/rules.mk
