# An edge router beside FRR, which learns its labels from ldpd. docs/frr.md explains it.

node:
  address: 192.0.2.1
  forwarder: kernel # check that the kernel forwards as LDP says
engine: auto # docs/engine.md

# One for each interface on which LDP runs.
links:
  - {name: east, interface: eth0}
  - {name: west, interface: eth1}

# The other edge routers, which monitor this one's FEC.
accept:
  from: [192.0.2.0/24]

# A transit router needs only `ldp: {}`.
ldp:
  prefixes: [192.0.2.0/24]
  monitor: {interval: 100ms, multiplier: 3}

# Paths that LDP does not signal stand beside the learned ones.
paths:
  - name: static-in
    fec: generic:203.0.113.0/24
    in: {label: 900000}
