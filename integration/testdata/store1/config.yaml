node: {address: 198.51.100.1}
state_dir: state
links: [{name: core, interface: eth0}, {name: l2, l2tp_udp: 198.51.100.1}]
keys: [{id: 7, type: meticulous-keyed-sha1, secret: example}]
accept: {from: [198.51.100.2]}
reflector: {discriminators: [{discriminator: 9}]}
