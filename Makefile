.PHONY: demo test test-all test-package bench soak build peer lint format flags clean

BUILT := dist/cli/main.js
INSTALLED := node_modules/.package-lock.json
PEER := .cache/go-peer
BENCH_PEER := .cache/bench-peer
HAS_GO := $(shell command -v go)
# The test peer's own speed does not matter, and optimising it is a third of a first build.
GO_FLAGS := -buildvcs=false -tags=grpcnotrace -gcflags='all=-N -l -dwarf=false'
GO := CGO_ENABLED=0 go -C integration/peer
BENCH_GO := CGO_ENABLED=0 go -C bench/peer

# Without a terminal nobody can press Ctrl-C, so the demo then ends by itself.
demo: $(BUILT)
	@node $(BUILT) demo $$([ -t 0 ] || echo --stop-after 30s) $(ARGS)

test: $(BUILT)
	npm test -- $(ARGS)

test-all:
	@$(MAKE) --no-print-directory -j2 build $(if $(HAS_GO),peer)
	TEST_ALL=1 npm test -- $(ARGS)

# It installs from the registry, which takes minutes, so `make test-all` leaves it out.
test-package:
	node scripts/check-package.js

bench: $(BUILT) $(BENCH_PEER)
	node bench/run.js $(ARGS)

soak: $(BUILT)
	node soak/run.js $(ARGS)

build: $(BUILT)

peer: $(PEER)

# CI runs neither the benchmark nor the soak, so esbuild checks that what they import exists.
lint: $(BUILT)
	npx tsc --noEmit
	npx tsc -p src/web
	npx eslint --max-warnings 0 .
	npx prettier --check .
	node scripts/flags.js --check
	npx esbuild 'bench/**/*.js' 'soak/**/*.js' --bundle --packages=external --platform=node --format=esm --log-level=error --outdir=.cache/linked
ifneq ($(HAS_GO),)
	files=$$(gofmt -l integration/peer bench/peer) && [ -z "$$files" ] || { echo "gofmt refuses: $$files"; exit 1; }
	$(GO) vet $(GO_FLAGS) .
	$(BENCH_GO) vet -buildvcs=false .
endif

format: $(INSTALLED)
	npx prettier --write --log-level warn .
	$(if $(HAS_GO),gofmt -w integration/peer bench/peer)

flags: $(BUILT)
	node scripts/flags.js

clean:
	rm -rf dist .cache

# Folders are listed too, so that removing a file also rebuilds.
$(BUILT): $(INSTALLED) tsconfig.json $(wildcard scripts/build*.js) $(shell find src)
	npm run build

$(PEER): $(shell find integration/peer)
	$(GO) build $(GO_FLAGS) -ldflags=-w -o ../../$@ .
	@touch $@

$(BENCH_PEER): $(shell find bench/peer)
	$(if $(HAS_GO),,$(error make bench needs Go 1.26 or later, for the programs that it compares with))
	$(BENCH_GO) build -buildvcs=false -o ../../$@ .
	@touch $@

$(INSTALLED): package.json package-lock.json
	npm ci --include=dev --no-audit --no-fund
	@touch $@
