# The two libraries, and the checks of the Rust code.

RUST_SOURCES := Cargo.toml Cargo.lock build.rs cbindgen.toml $(wildcard asm/*.s) \
                $(shell find src -name '*.rs')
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

.PHONY: test-rust lint-rust

test: test-rust
test-rust:
	$(CARGO) test --locked

lint: lint-rust
lint-rust:
	$(CARGO) fmt --all --check
	$(CARGO) check --locked --workspace
	$(CARGO) clippy --locked --workspace --all-targets -- -D warnings
