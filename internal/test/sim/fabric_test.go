package sim

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/mpls"
)

// Describe implements link.Describer.
func (l *memoryLink) Describe() link.Description {
	return link.Description{Index: 4, MTU: 1500, HostAddresses: []netip.Addr{l.address.Addr()}}
}

// A way is a forwarder's entry: a label, which may be implicit null, and the next router.
type way struct {
	label mpls.Label
	to    string
}

// A forwarder switches the frames that arrive on an Ethernet link, beside whatever listens there.
type forwarder map[mpls.Label][]way

func (w *world) forward(address string, f forwarder) forwarder {
	l := w.links[netip.MustParseAddrPort(address+":0")]
	listen := l.arrive
	l.arrive = func(p packet) {
		listen(p)
		ways := f[topLabel(p.Data)]
		if p.Protocol != frame.MPLS || len(ways) == 0 || p.Data[3] <= 1 {
			return
		}
		stack, payload, _ := mpls.ParseStack(nil, p.Data)
		next := ways[0]
		if len(ways) > 1 {
			next = ways[hashAt(address, payload[16:20])%len(ways)]
		}
		if ttl := stack[0].TTL - 1; next.label != mpls.ImplicitNull {
			stack[0].Label, stack[0].TTL = next.label, ttl
		} else if stack = stack[1:]; len(stack) > 0 {
			stack[0].TTL = ttl
		} else {
			p.Protocol = frame.IPv4
		}
		w.send(packet{Frame: frame.Frame{Data: append(stack.Append(nil), payload...), Protocol: p.Protocol, Peer: netip.MustParseAddrPort(next.to + ":0")}, from: l.address})
	}
	return f
}

// hashAt is how a router picks a way for an IPv4 destination.
func hashAt(router string, destination []byte) int {
	return int(sha256.Sum256(append([]byte(router), destination...))[0])
}

func host(n int) string { return fmt.Sprint("192.0.2.", n) }

// transit starts a node that switches one FEC, and a forwarder that agrees with it.
func (w *world) transit(address, fec string, in mpls.Label, ways ...way) forwarder {
	var s setup
	for i, next := range ways {
		s.paths = append(s.paths, fmt.Sprintf("{name: t%d, fec: '%s', transit: true, in: {label: %d}, out: {link: core, next_hop: %s, labels: [%d]}}", i, fec, in, next.to, next.label))
	}
	w.start(address, s)
	return w.forward(address, forwarder{in: ways})
}

// poppedEgress is B, after penultimate-hop popping.
var poppedEgress = paths("{name: p, fec: '" + ldpFEC + "', in: {label: implicit-null}}")

// viaTransit is A, whose next hop is host 11.
func viaTransit(monitor string) setup {
	return paths(strings.Replace(ingressPath(monitor), "next_hop: "+addrB, "next_hop: "+host(11), 1))
}

// chain is A > 11 > 12 > B. It returns the two forwarders.
func (w *world) chain(monitor string) (a *simNode, first, second forwarder) {
	first, second = w.transit(host(11), ldpFEC, 100, way{200, host(12)}), w.transit(host(12), ldpFEC, 200, way{mpls.ImplicitNull, addrB})
	a, _ = w.pair(viaTransit(monitor), poppedEgress)
	return a, first, second
}

// echoOf returns the echo request in a frame whose TTL expires, or nil.
func echoOf(p packet) []byte {
	const routerAlertIP, udp = 24, 8
	_, payload, err := mpls.ParseStack(nil, p.Data)
	payload = bytes.TrimPrefix(payload, []byte{0x10, 0, 0, 0x21}) // the ACH of a pseudowire
	if err != nil || p.Protocol != frame.MPLS || p.Data[3] != 1 || binary.BigEndian.Uint16(payload[routerAlertIP+2:]) != 3503 {
		return nil
	}
	return slices.Clone(payload[routerAlertIP+udp:])
}
