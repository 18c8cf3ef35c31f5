version: "2"

run:
  build-tags: [interop, soak, codecs]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

linters:
  default: standard
  enable: [bodyclose, depguard, durationcheck, errorlint, gocritic, intrange, nolintlint, revive, unconvert, unparam, usestdlibvars]
  exclusions:
    rules:
      # A deferred Close has nobody left to tell.
      - linters: [errcheck]
        source: 'defer .*\.Close\(\)'
  settings:
    revive:
      rules:
        - name: exported
        - name: package-comments
        - name: context-as-argument
        - name: error-naming
        - name: error-strings
        - name: receiver-naming
        - name: unused-parameter
        - name: var-naming
    # Who may import whom: see docs/architecture.md. Tests are exempt.
    depguard:
      rules:
        plugin:
          files: ["${base-path}/plugin/*.go", "!$test"]
          list-mode: lax
          deny: &module
            - pkg: github.com/tandemgw/tandem
              desc: docs/architecture.md says what this folder may import
          allow:
            - github.com/tandemgw/tandem/internal/contract
            - github.com/tandemgw/tandem/internal/dialplan
            - github.com/tandemgw/tandem/internal/locker
        sipgohost:
          files: ["${base-path}/plugin/sipgohost/**", "!$test"]
          list-mode: lax
          deny: *module
          allow:
            - github.com/tandemgw/tandem/internal/loop
            - github.com/tandemgw/tandem/internal/netaddr
            - github.com/tandemgw/tandem/internal/shed
            - github.com/tandemgw/tandem/plugin$
        codecs:
          files: ["${base-path}/{bicc,ncs}/**", "!$test"]
          list-mode: lax
          deny: *module
          allow:
            - github.com/tandemgw/tandem/internal/loop
            - github.com/tandemgw/tandem/internal/sdp
        bridge:
          files: ["${base-path}/internal/bridge/**", "!$test"]
          list-mode: lax
          deny:
            - pkg: github.com/tandemgw/tandem/plugin/sipgohost
              desc: SIP lives in the host
            - pkg: github.com/emiago/sipgo
              desc: SIP lives in the host
            - pkg: github.com/tandemgw/tandem/internal/ncs/mta
              desc: the gateway uses no simulator
            - pkg: github.com/tandemgw/tandem/internal/bicc/exchange
              desc: the gateway uses no simulator
            - pkg: github.com/nats-io
              desc: only natsbus knows NATS
        legs:
          files: ["${base-path}/internal/bridge/*/**", "!$test"]
          list-mode: lax
          deny:
            - pkg: github.com/tandemgw/tandem/internal/bridge
              desc: a leg never knows what the other leg is
          allow:
            - github.com/tandemgw/tandem/internal/bridge/anchor
            - github.com/tandemgw/tandem/internal/bridge/call
        engines:
          files: ["${base-path}/internal/{bicc,h248,ncs}/**", "!$test"]
          list-mode: lax
          deny:
            - pkg: github.com/tandemgw/tandem/internal/bridge
              desc: a protocol knows nothing of calls
            - pkg: github.com/tandemgw/tandem/plugin
              desc: a protocol knows nothing of calls
        media:
          files: ["${base-path}/internal/media/**", "!$test"]
          list-mode: lax
          deny: *module
          allow:
            - github.com/tandemgw/tandem/internal/media
        leaves:
          files: ["${base-path}/internal/{contract,dialplan,locker,loop,netaddr,sctp,sdp,shed,store,trace}/**", "!$test"]
          list-mode: lax
          deny: *module
        examples:
          files: ["${base-path}/examples/**"]
          list-mode: lax
          deny:
            - pkg: github.com/tandemgw/tandem/internal
              desc: an example uses only what its reader can
        serve:
          files: ["${base-path}/internal/serve/**", "!$test"]
          list-mode: lax
          deny: *module
          allow:
            - github.com/tandemgw/tandem/internal/heap
            - github.com/tandemgw/tandem/internal/netaddr
            - github.com/tandemgw/tandem/internal/settings
            - github.com/tandemgw/tandem/internal/shed
            - github.com/tandemgw/tandem/internal/trace
            - github.com/tandemgw/tandem/plugin
