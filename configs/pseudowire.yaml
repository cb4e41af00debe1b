# One end of two pseudowires, on loopback, so that it needs no privilege.
# docs/pseudowires.md runs it against its mirror image as a reflector.

node:
  address: 127.0.1.1
control_socket: /tmp/lspoam-127.0.1.1.sock
engine: auto # docs/engine.md

links:
  - {name: core, udp: 127.0.1.1} # On a router: interface: eth0
  - {name: tunnel, l2tp_udp: 127.0.1.1}

reflector:
  from: [127.0.1.0/24]

paths:
  - name: pw42
    fec: pwid:src=192.0.2.1,dst=192.0.2.2,id=42,type=5
    in: {label: 400}
    out: {link: core, next_hop: 127.0.1.2, labels: [400]}
    vccv:
      peer: {cc: 0x03, cv: 0x82} # As LDP learned them.
    reflect: {discriminator: 127.0.1.1}
    monitor: {sbfd: 127.0.1.2, interval: 100ms, multiplier: 5}

  - name: l2
    fec: l2tp
    in: {session: 1001, cookie: "0123456789abcdef"}
    out: {link: tunnel, next_hop: 127.0.1.2, session: 1001, cookie: "0123456789abcdef"}
    reflect: {discriminator: 127.0.1.1}
    monitor: {sbfd: 127.0.1.2, interval: 100ms, multiplier: 5}
