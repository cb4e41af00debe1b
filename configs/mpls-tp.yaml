# One end of an MPLS-TP link, on a node with no IP address. docs/mpls-tp.md shows
# how to run it, with its mirror image at the other end. It needs root.

node:
  id: 192.0.2.1
control_socket: /run/lspoam/192.0.2.1.sock
engine: auto # docs/engine.md

links:
  - {name: core, interface: eth0}

accept:
  from: [192.0.2.0/24] # Node_IDs

hooks: # The event is also on standard input, as JSON.
  - command: [logger, -t, lspoam]
    events: [alarm, alarm-cleared, threshold-crossed]

paths:
  # The link itself. It runs faster than the paths that it carries.
  - name: span
    fec: section
    mep_id: section:0::192.0.2.1::1
    remote_mep_id: section:0::192.0.2.2::1
    out: {link: core, next_hop: "ff:ff:ff:ff:ff:ff"}
    monitor: {cv: true, interval: 50ms}

  # An LSP that ends here. One end's monitor is enough: it asks the other for all this.
  - name: tp
    fec: static-lsp:src=192.0.2.1,src-tunnel=7,dst=192.0.2.2,dst-tunnel=7,lsp=1
    server: span
    block: true
    in: {label: 300}
    out: {link: core, next_hop: "ff:ff:ff:ff:ff:ff", labels: [300]}
    monitor: {cv: true, fault: true, loss: {mode: direct, threshold: 10}, delay: {threshold: 50ms}}
