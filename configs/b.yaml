# Node B of the README's two-node example. As the egress it needs only its
# bindings, and to say who may ask it for sessions.

node:
  address: 198.51.100.2
control_socket: /run/lspoam/b.sock
engine: auto # docs/engine.md

links:
  - {name: core, interface: eth0}

keys:
  - {id: 7, type: meticulous-keyed-sha1, secret: change-me}

accept:
  from: [198.51.100.0/24]

paths:
  - name: from-a
    fec: ldp:192.0.2.2/32
    in: {label: 100}

  # The same FEC text as at A, with the labels the other way round.
  - name: tp
    fec: static-lsp:src=198.51.100.1,src-tunnel=7,dst=198.51.100.2,dst-tunnel=9,lsp=1
    in: {label: 301}
    out: {link: core, next_hop: 198.51.100.1, labels: [300]}
