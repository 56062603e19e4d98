.PHONY: demo test build lint format flags clean

BUILT := dist/cli/main.js
INSTALLED := node_modules/.package-lock.json

# Without a terminal nobody can press Ctrl-C, so the demo then ends by itself.
demo: $(BUILT)
	@node $(BUILT) demo $$([ -t 0 ] || echo --stop-after 30s) $(ARGS)

test: $(BUILT)
	npm test -- $(ARGS)

build: $(BUILT)

lint: $(BUILT)
	npx tsc --noEmit
	npx eslint --max-warnings 0 .
	npx prettier --check .
	node scripts/flags.js --check

format: $(INSTALLED)
	npx prettier --write --log-level warn .

flags: $(BUILT)
	node scripts/flags.js

clean:
	rm -rf dist .cache

# Folders are listed too, so that removing a file also rebuilds.
$(BUILT): $(INSTALLED) tsconfig.json $(shell find src)
	npm run build

$(INSTALLED): package.json package-lock.json
	npm ci --include=dev --no-audit --no-fund
	@touch $@
