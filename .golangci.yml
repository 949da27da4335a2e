version: "2"

run:
  build-tags: [compat, interop, long, slow, soak, system]

linters:
  default: standard # errcheck, govet, ineffassign, staticcheck, unused
  enable:
    - asciicheck
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errname
    - errorlint
    - exhaustive
    - forbidigo
    - gocheckcompilerdirectives
    - gocritic
    - godox
    - intrange
    - misspell
    - nilnesserr
    - nolintlint
    - reassign
    - revive
    - sloglint
    - unconvert
    - usestdlibvars
    - usetesting
    - wastedassign
  settings:
    depguard:
      # Each group of folders may import, of this module, only what its rule allows.
      # The groups are listed from the top down. Tests may reach upward.
      rules:
        everywhere:
          deny:
            - {pkg: math/rand$, desc: use math/rand/v2 with a source of your own}
            - {pkg: log$, desc: use log/slog}
        commands:
          list-mode: lax
          files: ["!$test", "${base-path}/cmd/**"]
          deny: &the-module
            - {pkg: github.com/mapgw/mapgw/, desc: "imports run downward: see docs/architecture.md"}
          allow:
            - github.com/mapgw/mapgw/internal/appliance/
            - github.com/mapgw/mapgw/internal/services/
            - github.com/mapgw/mapgw/map$
            - github.com/mapgw/mapgw/mcs$
            - github.com/mapgw/mapgw/multicast
            - github.com/mapgw/mapgw/netcfg
            - github.com/mapgw/mapgw/systemd
            - github.com/mapgw/mapgw/internal/transport/
            - github.com/mapgw/mapgw/internal/codec/
            - github.com/mapgw/mapgw/internal/memory/
        appliance:
          list-mode: lax
          files: ["!$test", "${base-path}/internal/appliance/**"]
          deny: *the-module
          allow:
            - github.com/mapgw/mapgw/internal/appliance/
            - github.com/mapgw/mapgw/internal/services/
            - github.com/mapgw/mapgw/internal/mcs/engine$
            - github.com/mapgw/mapgw/internal/mcs/partner$
            - github.com/mapgw/mapgw/map$
            - github.com/mapgw/mapgw/mcs$
            - github.com/mapgw/mapgw/multicast
            - github.com/mapgw/mapgw/netcfg
            - github.com/mapgw/mapgw/systemd
            - github.com/mapgw/mapgw/internal/transport/
            - github.com/mapgw/mapgw/internal/codec/
            - github.com/mapgw/mapgw/internal/memory/
        services:
          # These use the public API alone, as anyone's program would.
          list-mode: lax
          files: ["!$test", "${base-path}/internal/services/**", "${base-path}/examples/**"]
          deny: *the-module
          allow:
            - github.com/mapgw/mapgw/internal/services/
            - github.com/mapgw/mapgw/map$
            - github.com/mapgw/mapgw/mcs$
            - github.com/mapgw/mapgw/internal/codec/rfb
            - github.com/mapgw/mapgw/internal/codec/text
            - github.com/mapgw/mapgw/mcs/live$
        map:
          list-mode: lax
          files: ["!$test", "${base-path}/map/**"]
          deny: *the-module
          allow:
            - github.com/mapgw/mapgw/map/internal/
            - github.com/mapgw/mapgw/arbitration
            - github.com/mapgw/mapgw/reliable
            - github.com/mapgw/mapgw/multicast
            - github.com/mapgw/mapgw/mcs$
            - github.com/mapgw/mapgw/internal/mcs/
            - github.com/mapgw/mapgw/netcfg
            - github.com/mapgw/mapgw/internal/transport/
            - github.com/mapgw/mapgw/internal/codec/
            - github.com/mapgw/mapgw/internal/memory/
        parts-of-annex-a:
          # These know nothing of MCS, or of each other.
          list-mode: lax
          files: ["!$test", "${base-path}/arbitration/**", "${base-path}/reliable/**", "${base-path}/multicast/**"]
          deny: *the-module
          allow:
            - github.com/mapgw/mapgw/multicast/
            - github.com/mapgw/mapgw/internal/transport/rawio
            - github.com/mapgw/mapgw/internal/memory/
        mcs:
          # MCS sees MAP only through the interfaces of package engine.
          list-mode: lax
          files: ["!$test", "${base-path}/mcs/**", "${base-path}/internal/mcs/**"]
          deny: *the-module
          allow:
            - github.com/mapgw/mapgw/mcs$
            - github.com/mapgw/mapgw/internal/mcs/
            - github.com/mapgw/mapgw/internal/transport/
            - github.com/mapgw/mapgw/internal/codec/
            - github.com/mapgw/mapgw/internal/memory/
        host:
          list-mode: lax
          files: ["!$test", "${base-path}/netcfg/**", "${base-path}/systemd/**"]
          deny: *the-module
          allow:
            - github.com/mapgw/mapgw/internal/codec/text
        transport:
          list-mode: lax
          files: ["!$test", "${base-path}/internal/transport/**"]
          deny: *the-module
          allow:
            - github.com/mapgw/mapgw/internal/transport/
            - github.com/mapgw/mapgw/internal/memory/
        codec:
          list-mode: lax
          files: ["!$test", "${base-path}/internal/codec/**"]
          deny: *the-module
          allow:
            - github.com/mapgw/mapgw/internal/codec/
        memory:
          list-mode: lax
          files: ["!$test", "${base-path}/internal/memory/**"]
          deny: *the-module
          allow:
            - github.com/mapgw/mapgw/internal/memory/
        testbed:
          # The test beds see the product only from outside.
          list-mode: lax
          files: ["!$test", "${base-path}/internal/testbed/**"]
          deny: *the-module
          allow:
            - github.com/mapgw/mapgw/internal/testbed/
        state-machines:
          files:
            - "!$test"
            - "**/internal/mcs/{domain,stream}/**"
            - "**/map/internal/{island,procedure,wire}/**"
            - "**/{arbitration,reliable}/**"
          deny:
            - {pkg: net$, desc: a state machine has no sockets}
            - {pkg: os$, desc: a state machine does no I/O}
    errcheck:
      exclude-functions:
        # These fail only on a closed socket, which the next read or write reports.
        - (net.Conn).SetDeadline
        - (net.Conn).SetReadDeadline
        - (net.Conn).SetWriteDeadline
    exhaustive:
      default-signifies-exhaustive: true
    forbidigo:
      analyze-types: true
      forbid:
        - {pattern: '\.Skip(f|Now)?$', pkg: ^testing$, msg: a test that cannot run must fail}
    gocritic:
      disabled-checks: [ifElseChain]
    revive:
      rules:
        - name: context-as-argument
          arguments: [{allowTypesBefore: "*testing.T,*testing.B,testing.TB"}]
        - name: dot-imports
        - name: error-return
        - name: error-strings
        - name: file-length-limit
          arguments: [{max: 500}]
        - name: indent-error-flow
        - name: package-comments
        - name: range
        - name: receiver-naming
        - name: superfluous-else
        - name: time-equal
        - name: var-naming
    usetesting:
      context-background: false # a cleanup runs after the test's context has ended
  exclusions:
    presets: [std-error-handling]

formatters:
  enable: [gofmt, goimports]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
