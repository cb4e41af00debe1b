version: "2"
linters:
  default: standard
  enable: [bodyclose, copyloopvar, depguard, errorlint, gocritic, intrange, misspell, nolintlint, revive, unconvert, unparam, usestdlibvars]
  settings:
    depguard:
      # A layer of internal/ imports only those before it, in the order of these rules.
      rules:
        protocols:
          files: ["!$test", "**/bfd/**", "**/mpls/**", "**/lspping/**", "**/oamtlv/**"]
          list-mode: lax
          allow: [github.com/lspoam/lspoam/internal/tlv]
          deny: [{pkg: github.com/lspoam/lspoam/internal, desc: the protocol libraries stand alone}]
        oamlayers: # it finds the payload of a frame with the daemon's own parser
          files: ["!$test", "**/oamlayers/**"]
          list-mode: lax
          allow: [github.com/lspoam/lspoam/internal/dataplane/frame, github.com/lspoam/lspoam/internal/model/drop, github.com/lspoam/lspoam/internal/tlv]
          deny: [{pkg: github.com/lspoam/lspoam/internal, desc: the protocol libraries stand alone}]
        model:
          files: ["!$test", "**/internal/model/**"]
          list-mode: lax
          allow:
            - github.com/lspoam/lspoam/internal/model
          deny: &layers [{pkg: github.com/lspoam/lspoam/internal, desc: it is in a later layer}]
        config:
          files: ["!$test", "**/internal/config/**"]
          list-mode: lax
          allow:
            - github.com/lspoam/lspoam/internal/model
            - github.com/lspoam/lspoam/internal/config
          deny: *layers
        defect:
          files: ["!$test", "**/internal/defect/**"]
          list-mode: lax
          allow:
            - github.com/lspoam/lspoam/internal/model
            - github.com/lspoam/lspoam/internal/config
            - github.com/lspoam/lspoam/internal/defect
          deny: *layers
        session:
          files: ["!$test", "**/internal/session/**"]
          list-mode: lax
          allow:
            - github.com/lspoam/lspoam/internal/model
            - github.com/lspoam/lspoam/internal/config
            - github.com/lspoam/lspoam/internal/defect
            - github.com/lspoam/lspoam/internal/session
          deny: *layers
        inventory:
          files: ["!$test", "**/internal/inventory/**"]
          list-mode: lax
          allow:
            - github.com/lspoam/lspoam/internal/model
            - github.com/lspoam/lspoam/internal/config
            - github.com/lspoam/lspoam/internal/defect
            - github.com/lspoam/lspoam/internal/session
            - github.com/lspoam/lspoam/internal/inventory
          deny: *layers
        protect:
          files: ["!$test", "**/internal/protect/**"]
          list-mode: lax
          allow:
            - github.com/lspoam/lspoam/internal/model
            - github.com/lspoam/lspoam/internal/config
          deny: *layers
        dataplane:
          files: ["!$test", "**/internal/dataplane/**"]
          list-mode: lax
          allow:
            - github.com/lspoam/lspoam/internal/model
            - github.com/lspoam/lspoam/internal/config
            - github.com/lspoam/lspoam/internal/defect
            - github.com/lspoam/lspoam/internal/session
            - github.com/lspoam/lspoam/internal/inventory
            - github.com/lspoam/lspoam/internal/protect
            - github.com/lspoam/lspoam/internal/dataplane
            - github.com/lspoam/lspoam/internal/tlv
          deny: *layers
        source:
          files: ["!$test", "**/internal/source/**"]
          list-mode: lax
          allow:
            - github.com/lspoam/lspoam/internal/model
            - github.com/lspoam/lspoam/internal/config
            - github.com/lspoam/lspoam/internal/defect
            - github.com/lspoam/lspoam/internal/session
            - github.com/lspoam/lspoam/internal/inventory
            - github.com/lspoam/lspoam/internal/protect
            - github.com/lspoam/lspoam/internal/dataplane
            - github.com/lspoam/lspoam/internal/source
          deny: *layers
        oam:
          files: ["!$test", "**/internal/oam/**"]
          list-mode: lax
          allow:
            - github.com/lspoam/lspoam/internal/model
            - github.com/lspoam/lspoam/internal/config
            - github.com/lspoam/lspoam/internal/defect
            - github.com/lspoam/lspoam/internal/session
            - github.com/lspoam/lspoam/internal/inventory
            - github.com/lspoam/lspoam/internal/protect
            - github.com/lspoam/lspoam/internal/dataplane
            - github.com/lspoam/lspoam/internal/source
            - github.com/lspoam/lspoam/internal/oam
          deny: *layers
        agent:
          files: ["!$test", "**/internal/agent/**"]
          list-mode: lax
          allow:
            - github.com/lspoam/lspoam/internal/model
            - github.com/lspoam/lspoam/internal/config
            - github.com/lspoam/lspoam/internal/defect
            - github.com/lspoam/lspoam/internal/session
            - github.com/lspoam/lspoam/internal/inventory
            - github.com/lspoam/lspoam/internal/protect
            - github.com/lspoam/lspoam/internal/dataplane
            - github.com/lspoam/lspoam/internal/source
            - github.com/lspoam/lspoam/internal/oam
            - github.com/lspoam/lspoam/internal/agent
          deny: *layers
        daemon:
          files: ["!$test", "**/internal/daemon/**"]
          list-mode: lax
          allow:
            - github.com/lspoam/lspoam/internal/model
            - github.com/lspoam/lspoam/internal/config
            - github.com/lspoam/lspoam/internal/defect
            - github.com/lspoam/lspoam/internal/session
            - github.com/lspoam/lspoam/internal/inventory
            - github.com/lspoam/lspoam/internal/protect
            - github.com/lspoam/lspoam/internal/dataplane
            - github.com/lspoam/lspoam/internal/source
            - github.com/lspoam/lspoam/internal/oam
            - github.com/lspoam/lspoam/internal/agent
            - github.com/lspoam/lspoam/internal/daemon
          deny: *layers
        cli:
          files: ["!$test", "**/internal/cli/**"]
          list-mode: lax
          allow:
            - github.com/lspoam/lspoam/internal/model
            - github.com/lspoam/lspoam/internal/config
            - github.com/lspoam/lspoam/internal/defect
            - github.com/lspoam/lspoam/internal/session
            - github.com/lspoam/lspoam/internal/inventory
            - github.com/lspoam/lspoam/internal/protect
            - github.com/lspoam/lspoam/internal/dataplane
            - github.com/lspoam/lspoam/internal/source
            - github.com/lspoam/lspoam/internal/oam
            - github.com/lspoam/lspoam/internal/agent
            - github.com/lspoam/lspoam/internal/daemon
            - github.com/lspoam/lspoam/internal/cli
          deny: *layers
        pure:
          files: ["!$test", "**/internal/defect/**", "**/internal/session/**", "**/internal/inventory/**", "**/internal/protect/**"]
          list-mode: lax
          deny:
            - {pkg: os$, desc: this package is pure}
            - {pkg: net$, desc: this package is pure}
            - {pkg: sync, desc: this package is pure}
            - {pkg: go.uber.org/zap, desc: this package is pure}
    errcheck:
      # A command's failed write to its own output has nowhere to be reported.
      exclude-functions: [fmt.Fprint, fmt.Fprintf, fmt.Fprintln]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
