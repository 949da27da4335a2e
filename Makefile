GO ?= go
GOLANGCI_LINT ?= golangci-lint
TESTFLAGS ?=

.PHONY: build demo test lint interop clean

build:
	CGO_ENABLED=0 $(GO) build -trimpath -o bin/mapgw ./cmd/mapgw

demo: build
	bin/mapgw demo

test:
	$(GO) test $(TESTFLAGS) ./...

lint:
	$(GOLANGCI_LINT) run ./...

# Needs Debian's xrdp, rdesktop, freerdp2-x11, xvfb and tshark.
interop:
	$(GO) test -tags interop -count=1 $(TESTFLAGS) ./internal/interop

clean:
	rm -rf bin
