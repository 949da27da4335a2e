version: "2"

run:
  build-tags: [interop, long, soak, system]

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
      # Imports run downward: cmd, the appliance, map, mcs, arbitration,
      # reliable, multicast, netcfg, then the codecs. Tests may reach upward.
      rules:
        everywhere:
          deny:
            - {pkg: math/rand$, desc: use math/rand/v2 with a source of your own}
            - {pkg: log$, desc: use log/slog}
        below-the-appliance:
          files:
            - "!$test"
            - "!**/cmd/**"
            - "!**/internal/{admin,cluster,config,demo,doctor,gateway,interop,transfer}/**"
          deny:
            - {pkg: github.com/mapgw/mapgw/internal/admin, desc: imports run downward}
            - {pkg: github.com/mapgw/mapgw/internal/cluster, desc: imports run downward}
            - {pkg: github.com/mapgw/mapgw/internal/config, desc: imports run downward}
            - {pkg: github.com/mapgw/mapgw/internal/demo, desc: imports run downward}
            - {pkg: github.com/mapgw/mapgw/internal/doctor, desc: imports run downward}
            - {pkg: github.com/mapgw/mapgw/internal/gateway, desc: imports run downward}
            - {pkg: github.com/mapgw/mapgw/internal/transfer, desc: imports run downward}
        below-map:
          files:
            - "!$test"
            - "**/{mcs,arbitration,reliable,multicast,netcfg,systemd}/**"
            - "**/internal/{prober,engine,domain,asn,ber,buffer,credit,intake,mappdu,mcspdu,per,rawio,ring,secure,tlsconn,x224}/**"
          deny:
            - {pkg: github.com/mapgw/mapgw/map$, desc: MCS sees MAP only through its own interfaces}
        below-mcs:
          files:
            - "!$test"
            - "**/{arbitration,reliable,multicast,netcfg,systemd}/**"
            - "**/internal/prober/**"
            - "**/internal/{asn,ber,buffer,credit,intake,mappdu,mcspdu,per,rawio,ring,secure,tlsconn,x224}/**"
          deny:
            - {pkg: github.com/mapgw/mapgw/mcs, desc: imports run downward}
            - {pkg: github.com/mapgw/mapgw/internal/engine, desc: imports run downward}
            - {pkg: github.com/mapgw/mapgw/internal/domain, desc: imports run downward}
            - {pkg: github.com/mapgw/mapgw/internal/prober, desc: imports run downward}
            - {pkg: github.com/mapgw/mapgw/arbitration, desc: imports run downward}
        below-reliable:
          files:
            - "!$test"
            - "**/{multicast,netcfg}/**"
            - "**/internal/{asn,ber,buffer,credit,intake,mappdu,mcspdu,per,rawio,ring,secure,tlsconn,x224}/**"
          deny:
            - {pkg: github.com/mapgw/mapgw/reliable, desc: imports run downward}
        below-multicast:
          files:
            - "!$test"
            - "**/netcfg/**"
            - "**/internal/{asn,ber,buffer,credit,intake,mappdu,mcspdu,per,rawio,ring,secure,tlsconn,x224}/**"
          deny:
            - {pkg: github.com/mapgw/mapgw/multicast, desc: imports run downward}
        codecs:
          files:
            - "!$test"
            - "**/internal/{asn,ber,buffer,credit,intake,mappdu,mcspdu,per,rawio,ring,secure,tlsconn,x224}/**"
          deny:
            - {pkg: github.com/mapgw/mapgw/netcfg, desc: imports run downward}
        transport:
          files: ["!$test", "**/{reliable,multicast,netcfg}/**"]
          deny:
            - {pkg: github.com/mapgw/mapgw/internal/mcspdu, desc: the transport knows nothing of MCS}
        state-machines:
          files:
            - "!$test"
            - "**/internal/domain/**"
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
