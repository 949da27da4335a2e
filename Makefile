GO ?= go
GOLANGCI_LINT ?= golangci-lint
NFPM ?= $(GO) run github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.48.0
TESTFLAGS ?=
FUZZTIME ?= 30s
# The lab's tests mostly wait, so even two cores can run several at once.
parallel = -parallel $(shell n=$$(nproc); echo $$((n < 4 ? 4 : n)))

# Where everything is built.
BUILD ?= bin
# Overrides the version that Go reads from git, for a build outside a checkout.
VERSION ?=

PREFIX ?= /usr/local
SYSCONFDIR ?= /etc
DESTDIR ?=
# The program to install, where it is not for this machine.
PROGRAM ?= $(BUILD)/mapgw

DEB_ARCHS ?= amd64 arm64
# A placeholder, for whoever publishes a package to replace.
DEB_MAINTAINER ?= mapgw <mapgw@example.org>

compile = CGO_ENABLED=0 $(GO) build -trimpath -buildvcs=auto -ldflags '$(1) $(if $(VERSION),-X main.version=$(VERSION))'
sources = go.mod go.sum $(shell find . -name '*.go' ! -name '*_test.go' ! -path './.*')
root = $(DESTDIR)$(PREFIX)
# What is built to be installed beside the program.
extras = $(BUILD)/mapgw.lua $(BUILD)/third-party-notices
debs = $(addprefix deb-,$(DEB_ARCHS))
# Dates in the man pages and the packages are the commit's, so that builds repeat.
SOURCE_DATE_EPOCH ?= $(shell git log -1 --format=%ct 2>/dev/null || date +%s)

# Copies a file to a place, with the paths in it made to fit this installation.
relocate = sed -e 's|/usr/bin/mapgw|$(PREFIX)/bin/mapgw|g' -e 's|/usr/share/|$(PREFIX)/share/|g' \
	-e 's|/etc/mapgw/|$(SYSCONFDIR)/mapgw/|g' $(1) | install -D -m 644 /dev/stdin '$(2)'

# Runs just the tests in the files that have a build tag.
test_only = files=$$(grep -rlE --include='*_test.go' '^//go:build $(1)' .) && \
	$(GO) test -tags $(1) -count=1 $(2) $(TESTFLAGS) \
		-run "^($$(sed -nE 's/^func (Test\w+)\(t .*/\1/p' $$files | paste -sd '|'))$$" $$(dirname $$files | sort -u)

.PHONY: build demo bench test test-quick test-portable test-long test-long-only test-system soak fuzz compat lint interop install uninstall deb $(debs) clean
.DELETE_ON_ERROR:

build: $(extras)
	$(compile) -o $(BUILD)/mapgw ./cmd/mapgw

demo: build
	$(BUILD)/mapgw demo

# Needs only Go.
test:
	$(GO) test $(parallel) $(TESTFLAGS) ./...

# The inner loop: under a minute. It leaves out the islands and the tests of the real program.
test-quick:
	$(GO) test -short $(TESTFLAGS) ./arbitration ./mcs ./internal/codec/... ./internal/memory/... ./internal/mcs/... \
		./reliable ./internal/transport/... ./map/internal/wire ./map/internal/procedure \
		./internal/appliance/config ./test/manual

# Compiles package mcs and the examples for macOS and Windows, and tests the code that they use there.
test-portable:
	for os in darwin windows; do GOOS=$$os $(GO) build ./mcs ./examples/... || exit; done
	$(GO) test -tags portable $(TESTFLAGS) ./mcs ./examples/... ./internal/mcs/engine ./internal/transport/x224

# Adds the tests tagged long, which take up to a minute each, and those tagged slow, which take more.
test-long:
	$(GO) test -tags long,slow -timeout 30m $(parallel) $(TESTFLAGS) ./...

test-long-only:
	$(call test_only,long,$(parallel))

# Runs the tests that need root and Debian's systemd, systemd-container, lintian, nftables, iptables,
# man-db, git, chromium, mount, e2fsprogs and bindfs.
test-system:
	$(call test_only,system)

soak:
	$(GO) test -tags soak -timeout 20m -count=1 $(TESTFLAGS) ./test/soak

# Runs each fuzzer for FUZZTIME. The tests run only their seeds.
fuzz:
	grep -rE --include='*_test.go' -o '^func Fuzz\w+' . | while IFS=': ' read -r file _ name; do \
		$(GO) test -run '^$$' -fuzz "^$$name$$" -fuzztime $(FUZZTIME) $$(dirname $$file) || exit; done

# Holds the working tree to what the releases offered. Needs git and the whole history.
compat:
	$(GO) test -tags compat -count=1 $(TESTFLAGS) ./test/compat

# Needs Debian's udpcast, uftp, libnorm-dev, g++, nats-server, cyclonedds-tools and tigervnc-standalone-server.
# BENCHFLAGS=-h lists the flags.
bench:
	$(GO) run ./test/bench $(BENCHFLAGS)

lint:
	$(GOLANGCI_LINT) run ./...

# Needs Debian's xrdp, rdesktop, freerdp2-x11, xvfb, tshark and prometheus. The screens also need
# tigervnc-standalone-server, tigervnc-viewer, xtightvncviewer, x11vnc, x11-apps, x11-xserver-utils,
# openssl and chromium, and the relay ffmpeg.
interop:
	$(GO) test -tags interop -count=1 $(TESTFLAGS) ./test/interop/... ./test/screen ./test/relay

# After `make`, `sudo make install` finds this up to date and needs no Go.
$(BUILD)/mapgw: $(sources)
	$(compile) -o $@ ./cmd/mapgw

$(BUILD)/mapgw.lua: $(sort $(wildcard packaging/wireshark/*.lua))
	mkdir -p $(BUILD) && cat $^ >$@

$(BUILD)/third-party-notices: scripts/notices $(sources)
	mkdir -p $(BUILD) && GO='$(GO)' scripts/notices >$@

install: $(BUILD)/mapgw $(extras)
	install -D -m 755 $(PROGRAM) '$(root)/bin/mapgw'
	$(call relocate,systemd/mapgw.service,$(root)/lib/systemd/system/mapgw.service)
	$(call relocate,systemd/host.conf,$(root)/share/mapgw/host.conf)
	$(call relocate,systemd/mapgw.nft,$(root)/share/mapgw/mapgw.nft)
	install -D -m 644 -t '$(root)/share/mapgw' $(BUILD)/mapgw.lua packaging/prometheus/alerts.yml
	install -D -m 644 systemd/sysctl.conf '$(root)/lib/sysctl.d/30-mapgw.conf'
	install -D -m 644 systemd/sysusers.conf '$(root)/lib/sysusers.d/mapgw.conf'
	install -D -m 644 -t '$(root)/share/doc/mapgw' $(BUILD)/third-party-notices $(wildcard README.md CHANGELOG.md docs/*.md docs/*.png docs/*.svg)
	set -e; tmp=$$(mktemp -d); trap 'rm -r "$$tmp"' EXIT; \
	SOURCE_DATE_EPOCH=$(SOURCE_DATE_EPOCH) $(BUILD)/mapgw man "$$tmp"; \
	gzip -9n "$$tmp"/*.1; \
	install -D -m 644 -t '$(root)/share/man/man1' "$$tmp"/*.1.gz; \
	for shell in bash zsh fish; do $(BUILD)/mapgw completion $$shell >"$$tmp/$$shell"; done; \
	install -D -m 644 "$$tmp/bash" '$(root)/share/bash-completion/completions/mapgw'; \
	install -D -m 644 "$$tmp/zsh" '$(root)/share/zsh/$(zsh_folder)/_mapgw'; \
	install -D -m 644 "$$tmp/fish" '$(root)/share/fish/vendor_completions.d/mapgw.fish'
	test -e '$(DESTDIR)$(SYSCONFDIR)/mapgw/mapgw.toml' || \
		$(call relocate,packaging/mapgw.toml,$(DESTDIR)$(SYSCONFDIR)/mapgw/mapgw.toml)

zsh_folder = $(if $(filter /usr,$(PREFIX)),vendor-completions,site-functions)

# Keeps the configuration and the key.
uninstall:
	cd '$(root)' && rm -rf bin/mapgw lib/systemd/system/mapgw.service lib/sysctl.d/30-mapgw.conf \
		lib/sysusers.d/mapgw.conf share/mapgw share/doc/mapgw share/man/man1/mapgw.1.gz \
		share/man/man1/mapgw-*.1.gz share/bash-completion/completions/mapgw \
		share/zsh/$(zsh_folder)/_mapgw share/fish/vendor_completions.d/mapgw.fish

deb: $(debs)

# v1.2.0-rc.1 becomes 1.2.0~rc.1, which dpkg too sorts before 1.2.0.
$(debs): deb-%: build
	rm -rf $(BUILD)/$@ && mkdir -p $(BUILD)/$@
	GOOS=linux GOARCH=$* $(call compile,-s -w) -o $(BUILD)/$@/mapgw ./cmd/mapgw
	$(MAKE) -s install PROGRAM=$(BUILD)/$@/mapgw DESTDIR=$(BUILD)/$@/root PREFIX=/usr SYSCONFDIR=/etc
	cp -r packaging/nfpm.yaml packaging/deb $(BUILD)/$@
	install -D -m 644 packaging/deb/lintian-overrides $(BUILD)/$@/root/usr/share/lintian/overrides/mapgw
	cd $(BUILD)/$@ && export DEB_ARCH=$* DEB_MAINTAINER='$(DEB_MAINTAINER)' SOURCE_DATE_EPOCH=$(SOURCE_DATE_EPOCH) \
		DEB_VERSION=$$(../mapgw version --short | sed 's/^v//; s/-/~/; s/-/./g') && \
		deb/changelog | gzip -9n | install -m 644 /dev/stdin root/usr/share/doc/mapgw/changelog.gz && \
		$(NFPM) package --packager deb --target ..
	rm -rf $(BUILD)/$@

clean:
	rm -rf $(BUILD)
