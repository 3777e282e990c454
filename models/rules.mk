# The models are a cargo workspace of their own, which only these targets build.

MODELS_MANIFEST := --manifest-path models/Cargo.toml
MODELS_FLAGS    := $(MODELS_MANIFEST) --locked --target-dir $(or $(CARGO_TARGET_DIR),target)/models

.PHONY: test-models lint-models

test: test-models
test-models: ## Model-check the read barrier, the handshake and parallel marking
	$(CARGO) test $(MODELS_FLAGS) -- $(ONLY)

lint: lint-models
lint-models:
	$(CARGO) fmt $(MODELS_MANIFEST) --check
	$(CARGO) clippy $(MODELS_FLAGS) --all-targets -- -D warnings
