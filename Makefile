# The libraries are built here. Each folder adds its own targets in a rules.mk.
# A target followed by `## text` appears in `make help`.

.DEFAULT_GOAL := all
.DELETE_ON_ERROR:

VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
SONAME  := libtidemark.so.1
BUILD   := build
CARGO   ?= cargo
CFLAGS  ?= -O2 -g
NEED    := scripts/need

WARNINGS := -Wall -Wextra -Werror
LIB_SO   := $(BUILD)/libtidemark.so
LIB_A    := $(BUILD)/libtidemark.a
LINK_SO  := -L$(BUILD) -ltidemark -Wl,-rpath,$(abspath $(BUILD)) -pthread
LINK_A   := $(LIB_A) -pthread -ldl -lm

include src/rules.mk
include $(wildcard $(addsuffix /rules.mk,boehm examples c-tests models bench packaging scripts))

.PHONY: all test lint clean help

all: $(LIB_SO) $(LIB_A) ## Build the libraries under build/

test: ## Run every test but the real libgc programs

lint: ## Check formatting and warnings

clean: ## Remove everything that was built
	rm -rf $(BUILD) target

help: ## List the targets
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' $(MAKEFILE_LIST) | sort | expand -t 18
