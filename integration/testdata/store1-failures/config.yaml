node: {address: 192.0.2.1}
links: [{name: east, interface: eth0}]
accept: {from: [192.0.2.0/24], multiplier: 15}
ldp:
  run_dir: frr
  prefixes: [192.0.2.45/32]
  monitor: {interval: 200ms, multiplier: 15}
state_dir: state
admin_down_grace: 1s
paths:
  - {name: cut, fec: 'ldp:192.0.2.2/32', out: {link: east, next_hop: 198.51.100.2, labels: [100]}, monitor: {multiplier: 20}}
  - {name: never, fec: 'ldp:192.0.2.3/32', out: {link: east, next_hop: "02:00:00:00:00:09", labels: [101]}, monitor: {}}
peers: [{address: 198.51.100.2, local: 198.51.100.1, multiplier: 20}, {address: "2001:db8::2", local: "2001:db8::1", multiplier: 20}]
