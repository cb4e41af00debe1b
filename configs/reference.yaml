# yaml-language-server: $schema=schema.json
#
# Every config key. A value is the key's default, unless it is marked
# "required" or "example". docs/config.md has the rules that span keys.

node:
  # Required, unless id is given or there are only peers. The source of OAM packets,
  # IPv4 or IPv6. The daemon takes UDP port 3503 on it, 7784 if this config reflects
  # anything, and without CAP_NET_RAW also 3784 and 4784.
  address: 192.0.2.1
  # Example. Beside an IPv4 address, the source for IPv6 FECs and IPv6 requests.
  address6: 2001:db8::1
  # Example. The node's name in events. The default is the host's name.
  name: pe1
  # The MPLS-TP Node_ID. The default is the address, if that is IPv4.
  id: 192.0.2.1
  global_id: 0
  # rfc8029: requests have Router Alert, and in IPv6 go to ::ffff:127.0.0.0/104,
  # as older routers may require. rfc9570: no Router Alert, and ::1.
  echo_form: rfc8029
  # The most bootstrap and periodic requests a second toward one next hop.
  request_rate: 1000
  # Example. kernel: check each path against the kernel's routes, labels and MPLS
  # settings. other: do not, which is the default without the key kernel below.
  forwarder: kernel
  # The VRF device that has the addresses. Echo replies, routed BFD and the S-BFD
  # reflector use it; links and peers do not. Any but default needs CAP_NET_RAW.
  vrf: default

# Its owner and group can use it. `daemon --socket` overrides it.
control_socket: /run/lspoam/control.sock
# Example. The folder that keeps what the API adds, and the sessions during a planned
# restart. Without it nothing is stored.
state_dir: /var/lib/lspoam
# The most that the journal of events takes in state_dir, from 1MiB.
history_size: 64MiB
# How long peers are asked to wait during a planned restart, from 1s to 10m. A large
# node asks for longer by itself.
restart_time: 10s
# How long the far end of a working session may stay administratively down before that alarms.
admin_down_grace: 1h
# A session that fails and comes back so often within the window has the defect flapping,
# with an alarm, until it has not done so for a whole window.
flapping:
  count: 5 # Up to 100. 0 switches it off.
  window: 5m # From 10s to 24h.
# Example. Serves /metrics, /healthz and /readyz, with no authentication. Off when absent.
# The address is in the default VRF, and may be added after the start.
metrics: 127.0.0.1:9884
metrics_per_session: false # Adds six series or more for each session.
log_level: info # debug, info, warn or error
# Of the BFD loop: 1 to 99, or 0 for an ordinary thread, as it also is without CAP_SYS_NICE.
realtime_priority: 10
# What moves a session's packets while it is Up and nothing changes. loop: the daemon. auto: the
# kernel where it can, and else the loop. kernel: as auto, but the start fails if the kernel engine
# cannot load. The kernel's packets bypass the firewall and outlive the process: see docs/engine.md.
engine: loop

links: # Examples. Each has a name, and one of these four.
  - {name: core, interface: eth0} # MPLS on Ethernet; needs CAP_NET_RAW
  - {name: overlay, udp: "192.0.2.1:6635"} # MPLS-in-UDP; the port may be left out
  - {name: tunnel, l2tp_udp: "192.0.2.1:1701"} # L2TPv3 over UDP; so may this one
  - {name: bare, l2tp_ip: 192.0.2.1} # L2TPv3 over IP; needs CAP_NET_RAW

keys: # Examples. An id is 0 to 255.
  # Types: simple, keyed-md5, meticulous-keyed-md5 (secrets of 1 to 16 bytes);
  # keyed-sha1, meticulous-keyed-sha1 (1 to 20 bytes).
  - {id: 7, type: meticulous-keyed-sha1, secret: example}
  - {id: 8, type: keyed-md5, secret_hex: "00c0ffee"}
  # Or secret_file: a file's bytes without the final line break. A relative name
  # starts at this config's folder.

accept: # What other nodes may ask of this one.
  # Example; the default is nobody. It is compared with a request's IP source or,
  # without IP, its source Node_ID. A plain ping is answered from anywhere.
  from: [192.0.2.0/24]
  # A shorter interval is raised to this.
  min_interval: 10ms
  # This node's Detect Mult, unless a draft01 request carries one.
  multiplier: 3
  max_sessions: 10000
  max_sessions_per_source: 10000 # The default is max_sessions.
  # Packets a second, both ways together. A session whose timers are left to BFD
  # counts as if it ran at min_interval.
  max_packet_rate: 2000000
  max_packet_rate_per_source: 2000000 # The default is max_packet_rate.
  # The same for the loss and delay messages of those sessions, for the whole node.
  max_measure_rate: 20000
  # The queries that are answered, on any bidirectional path. [] is none.
  measure: [direct-loss, inferred-loss, delay]
  # Echo requests a second from each source in `from`. All others share 100.
  request_rate: 2000
  # Refuse a session without a key. `integrity` does not count as one.
  require_auth: false
  # Example. The one key that sessions from those sources must use; the longest
  # prefix wins. An rfc5884 request cannot name a key, so it needs this or in.key.
  keys:
    - {from: 192.0.2.9/32, key: 8}
  # Where routed BFD packets go: 4784, or 3784 for an ingress that wants it.
  return_port: 4784
  # A session that has not been up for this long is removed.
  expire: 30s
  # As in a monitor, for the sessions that others ask for. block_on_loss applies to
  # each path that could have it in a monitor.
  block_on_loss: false
  period_fails: false
  degrade_fails: false

far_ends: # Example. What one router at the far end of LSPs needs; docs/routers.md has more.
  # Required. An address or a prefix; the longest wins. It is compared with the source of
  # the router's requests, with return_address, and with the address at which a FEC ends.
  - address: 192.0.2.9
    return_port: 3784 # Example. The default is accept's.
    echo_form: rfc9570 # Example. The default is the node's.
    inner_ttl: 1 # The IP TTL of BFD packets and echo requests under the labels.

reflector: # S-BFD
  # Examples. They are answered in plain IP and on LSPs, as those of paths are too.
  discriminators:
    # Required. A number, or in the form of an address.
    - discriminator: 192.0.2.1
      min_interval: 10ms # Asked of each initiator. The default is accept's.
      key: 7 # Example. The default is no authentication.
  # The IP sources that are answered. The default is accept's. With an empty list,
  # only pseudowires are.
  from: [192.0.2.0/24]
  rate: 1000000 # Requests a second.
  rate_per_source: 100000 # A pseudowire is one source.

hooks: # Example. Programs to run on events.
  # Required. The program and its arguments; no shell reads them. A relative name
  # with a slash starts at this config's folder.
  - command: [/usr/local/sbin/protect, --verbose]
    events: [signal-fail, signal-ok]
    timeout: 5s # Then it is killed, with its children.

paths: # Examples. Each has in, out or both.
  - name: to-b # Required, and unique.
    fec: ldp:192.0.2.2/32 # Required.
    out:
      link: core # Required.
      next_hop: 198.51.100.2 # Required. Or a MAC address; over UDP, IP:PORT.
      # Top first; at most 15. explicit-null is a label too. The default is
      # [implicit-null], which is no label.
      labels: [100]
      entropy_label: false # Send one (RFC 6790). The egress must be able to take it.
    monitor: # This node is the ingress. `monitor: {}` takes all the defaults.
      bootstrap: auto # Or rfc7759, draft01, rfc5884; none if both ends have a monitor.
      # Or gach, which is the default with cv, with the independent mode, on a
      # section, and at a node without an address. Or vccv, which is the default on
      # a path with vccv, unless cv, the mode or a bootstrap asks for another.
      encap: udp
      interval: 100ms # From 1ms to 1h.
      multiplier: 3
      timers: bfd # Where they are negotiated: bfd or ping.
      key: 7 # Example. The default is no authentication.
      # udp, router-alert, control-channel (back along the path) or none. On the
      # G-ACh it is control-channel, or none.
      reply_mode: udp
      # The ping while the session is up, or off. In the independent mode it is 5s.
      verify_interval: 1m
      locate: true # Trace the path after a Down. It needs a bootstrap.
      multipath: false # Run a session on each equal-cost branch.
      # reverse_path: ldp:192.0.2.1/32 # Example. The LSP for the egress's packets.
      cv: false # Connectivity verification.
      mode: coordinated # Or independent.
      loss: false # Or true, or options as below. So are delay and fault.
      throughput: false # Measures loss too, by default in the direct mode.
      block_on_loss: false # Drop the outgoing user traffic during a loss of continuity.
      period_fails: false # Make period-misconfiguration a signal fail.
      degrade_fails: false # Make excess-loss and excess-delay a signal fail.

  - name: from-b
    fec: ldp:192.0.2.1/32
    in:
      label: 200 # Required. Or implicit-null, explicit-null.
      key: 7 # Like accept.keys, for this path, and it comes first.
    reflect: {discriminator: 9, min_interval: 10ms, key: 7} # Example. Answers S-BFD under that label.

  - name: span
    fec: section # The link itself. It has no in, no labels and no bootstrap.
    # Examples. They replace the MEP-IDs of the FEC and the bootstrap.
    mep_id: section:0::192.0.2.1::1
    remote_mep_id: section:0::192.0.2.2::4
    out: {link: core, next_hop: "02:00:00:00:00:02"}
    monitor: {cv: true}

  - name: tp
    fec: static-lsp:src=192.0.2.1,src-tunnel=7,dst=192.0.2.2,dst-tunnel=9,lsp=1
    server: span # Example. An earlier path, which brings this one's frames here.
    # With in and out. true: the path only passes through, so a request is answered
    # only if its TTL expires here. false: it ends here. The default is to answer as a
    # transit router if the TTL expires and the FEC ends at another node.
    transit: false
    block: false # Drop the user traffic while the path is mis-connected.
    in:
      label: 300
      # Example. The incoming LSP of an associated bidirectional path.
      fec: static-lsp:src=192.0.2.2,src-tunnel=9,dst=192.0.2.1,dst-tunnel=7,lsp=2
    out: {link: overlay, next_hop: 192.0.2.2, labels: [301]}
    monitor: # Examples, down to traffic_class.
      encap: gach
      # Of BFD. 0x0007 is CC as routers sent it before RFC 6428. ip puts IP and UDP
      # inside the G-ACh. Neither has CV.
      channel: 0x0022
      tx_interval: 10ms # These two together replace interval.
      rx_interval: 20ms
      integrity: true # Keyed SHA1 with the all-zero key, unless there is a key.
      # For both ends' packets. Without it, BFD uses 7, and class 0 is measured.
      traffic_class: 6
      loss:
        mode: inferred # Counts test messages. direct counts the user traffic.
        interval: 100ms # The shortest.
        # Example. More lost in one interval, either way, is an event.
        threshold: 10
        # draft01 cannot carry these three.
        test_interval: 10ms # The shortest; inferred only.
        per_class: true # Count one class. For direct it is false, unless a class is given here.
        octets: false
        # The default is the monitor's, here and for delay and fault. rfc7759 cannot carry
        # it for loss and delay, so there the egress's own queries use the monitor's.
        traffic_class: 6
      delay:
        interval: 1s # From 100ms.
        threshold: 20ms # Example. A longer two-way delay is an event.
        traffic_class: 6
      fault:
        refresh: 1s # Of AIS and LKR, up to 20s.
        ldi: true # false for a protected server, whose fault is no failure.
        clearing: true # Say when a fault has ended, instead of falling silent.
        traffic_class: 6

  - name: pw
    fec: pwid:src=192.0.2.1,dst=192.0.2.2,id=42,type=5
    # Each direction may have a flow label (RFC 6391), if both ends agree.
    in: {label: 400, flow_label: false}
    out: {link: core, next_hop: 198.51.100.2, labels: [100, 401], flow_label: false}
    vccv: # How the pseudowire carries OAM. `vccv: {}` takes all the defaults.
      control_word: true
      # This end's types, as names or a mask. The default is all that are possible;
      # without a control word, gal takes its place.
      cc: [control-word, router-alert, ttl]
      cv: [lsp-ping, bfd-udp, bfd-udp-status, bfd-ach, bfd-ach-status, sbfd-udp, sbfd-ach]
      # Example. What the peer advertised. The default is this end's own types.
      peer: {cc: 0x03, cv: 0x92}
      # LDP or L2TPv3 tells of the attachment circuit, so BFD is not to.
      signals_status: false
    reflect: {discriminator: 1.2.3.4} # Example. Its keys are those under reflector.
    monitor:
      sbfd: 5.6.7.8 # Example. An S-BFD initiator toward that discriminator.
      with_bfd: false # true: run BFD on the pseudowire as well.

  - name: l2
    fec: l2tp # A static L2TPv3 session. It has both sides, and always vccv.
    # The session IDs are required. A cookie is 4 or 8 bytes; the default is none.
    in: {session: 1001, cookie: "0123456789abcdef"}
    out: {link: tunnel, next_hop: 192.0.2.2, session: 2001, cookie: "00c0ffee"}

  - name: to-old-router # It has both discriminators configured, and knows no LSP Ping.
    # Its routed packets must come from the FEC's address, or from one in accept.from.
    fec: ldp:192.0.2.9/32
    out: {link: core, next_hop: 198.51.100.2, labels: [109]}
    monitor: {bootstrap: none, discriminator: 1001, remote_discriminator: 2001}

  - name: from-old-router
    fec: rsvp:endpoint=192.0.2.1,tunnel=7,ext=192.0.2.9,sender=192.0.2.9,lsp=1
    in:
      label: 209
      any_lsp_id: false # true: the binding, and a session on it, outlast a new RSVP LSP ID.
    # Without out, the packets are routed to return_address.
    monitor: {bootstrap: none, discriminator: 1002, remote_discriminator: 2002, return_address: 192.0.2.9}

ldp: # Take paths from FRR's ldpd. Without this key, FRR is not read.
  # Example; the default is none. Each FEC within these gets a session.
  prefixes: [192.0.2.0/24]
  monitor: {} # As in a path.
  run_dir: /run/frr # Holds ldpd.vty and zebra.vty.
  # How long a path outlasts a restart of FRR, or the loss of its LDP session.
  hold: 3m
  # How long a watched FEC stays in show, with the defect no-label, once LDP has withdrawn it.
  forget_after: 1h

kernel: # Take paths from the kernel's routes and label table. This implies node.forwarder: kernel.
  # Example; the default is none. Each next hop of each route within these gets a session.
  prefixes: [198.18.0.0/15]
  monitor: {} # As in a path.
  # Or ldp, bgp or generic. auto is bgp for a route from BGP, and generic for any other.
  fec_type: auto
  # How long a route that has gone stays in show, with the defect no-label.
  forget_after: 1h

peers: # Examples. Plain IP BFD.
  - address: 198.51.100.2 # Required.
    local: 198.51.100.1 # Required.
    interface: eth0 # The default is the one that has the local address.
    vrf: red # A VRF device. Needs CAP_NET_RAW. The default is default, not node.vrf.
    interval: 100ms # Or tx_interval and rx_interval.
    multiplier: 3
    passive: false # With true, it sends nothing until the neighbour has.
  - address: 192.0.2.2
    local: 192.0.2.1
    name: far # The default is made from the address.
    multihop: true
    min_ttl: 250 # For multihop. By default any TTL is accepted.
    port: 4784 # Or 3784, for a router that sends multihop BFD there.
    key: 7
  - {address: 192.0.2.3, local: 192.0.2.1, sbfd: 16909060} # S-BFD to the reflector with that discriminator.

# Example. Protection groups; see docs/protection.md. Each sends its traffic to the best member that works.
protect:
  - name: site-b
    members: [to-b, spare] # Up to 8 paths or peers, the best first. They may come later, from any source.
    # Example. The kernel's nexthop object, for your own routes. The default follows from the name.
    nexthop_id: 4000000001
    routes: [203.0.113.0/24] # Example. lspoam installs these through the nexthop.
    when_none: keep # While no member works: keep the last, drop the traffic, or withdraw the routes.
    hold_off: 0s # How long a failure must last before traffic leaves. Up to 1m.
    wait_to_restore: 5m # How long a better member must have worked before traffic returns. Up to 24h.
    revertive: true # With false, traffic stays until its member fails.
