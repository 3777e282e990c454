# The two libraries, and the checks of the Rust code.

# Every file under src/ counts, since the build also reads some that aren't Rust, such as
# src/api/inline.h. The folder asm/ counts itself, because build.rs assembles whatever is in it and
# so has to run again when a file goes. The makefiles hold cargo's arguments.
RUST_SOURCES := Cargo.toml Cargo.lock build.rs cbindgen.toml Makefile asm $(wildcard asm/*) \
                $(shell find src -type f ! -name '.*')
CARGO_OUT    := $(or $(CARGO_TARGET_DIR),target)/release

# gdb finds an installed library's debug information by this, and not every linker adds one unasked.
BUILD_ID := -C link-arg=-Wl,--build-id

# Without the rlib among the crate types, cargo can optimise at link time. That also leaves the
# archive with nothing of Rust's standard library that the collector doesn't use.
$(BUILD)/$(SONAME) $(LIB_A) &: $(RUST_SOURCES)
	$(CARGO) rustc --release --locked --lib --crate-type cdylib,staticlib -- $(BUILD_ID)
	@mkdir -p $(BUILD)
	install -m 755 $(CARGO_OUT)/libtidemark.so $(BUILD)/$(SONAME)
	install -m 644 $(CARGO_OUT)/libtidemark.a $(LIB_A)

$(LIB_SO): $(BUILD)/$(SONAME)
	ln -sf $(SONAME) $@

# Building the library rewrites the header if it is out of date. With this rule, what includes the
# header waits for that, and the empty recipe has make look at the file's time again.
include/gc.h: $(BUILD)/$(SONAME) ;

.PHONY: test-rust lint-rust

test: test-rust
test-rust:
	$(CARGO) test --locked

lint: lint-rust
lint-rust:
	$(CARGO) fmt --all --check
	$(CARGO) check --locked --workspace
	$(CARGO) clippy --locked --workspace --all-targets -- -D warnings
