# Node A of the README's two-node example. It monitors two paths to node B.

node:
  address: 198.51.100.1
control_socket: /run/lspoam/a.sock
engine: auto # docs/engine.md

links:
  - {name: core, interface: eth0}

keys:
  - {id: 7, type: meticulous-keyed-sha1, secret: change-me}

paths:
  # A one-way LSP. B's BFD packets come back by IP routing.
  - name: to-b
    fec: ldp:192.0.2.2/32
    out: {link: core, next_hop: 198.51.100.2, labels: [100]}
    monitor: {interval: 50ms, multiplier: 3, key: 7}

  # A bidirectional MPLS-TP LSP, with no IP in its OAM.
  - name: tp
    fec: static-lsp:src=198.51.100.1,src-tunnel=7,dst=198.51.100.2,dst-tunnel=9,lsp=1
    in: {label: 300}
    out: {link: core, next_hop: 198.51.100.2, labels: [301]}
    monitor: {bootstrap: rfc7759, encap: gach, timers: ping, interval: 50ms}
