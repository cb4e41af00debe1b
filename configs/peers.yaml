# Plain IP BFD alone, which needs neither node nor links. See docs/peers.md.

engine: auto # docs/engine.md

keys:
  - {id: 7, type: meticulous-keyed-sha1, secret: example}

peers:
  # One hop (RFC 5881).
  - {address: 198.51.100.2, local: 198.51.100.1, interface: eth0, interval: 50ms}
  - {address: "fe80::2", local: "fe80::1", interface: eth0, interval: 50ms}

  # Any number of hops (RFC 5883). No TTL protects such a session, so give it a key.
  - {address: 192.0.2.2, local: 192.0.2.1, multihop: true, interval: 300ms, key: 7}
