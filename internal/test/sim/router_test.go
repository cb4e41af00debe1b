package sim

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"

	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/test/wiretest"
)

// Pieces of packets, worked out from the specifications.
const (
	label100  = "000641ff"
	gach100   = "000640ff 0000d101"
	ldpStack  = "0001 000c 0001 0005 c0000202 20000000"
	tpStack   = "0001 001c 0016 0018 00000000 c0000201 0007 0001 00000000 c0000202 0009 0000"
	sourceA   = "000d 0008 00000000 c0000201"
	disc5884  = "000f 0004 80000001"
	slowTimes = "000f4240 00002710 00000000"
	fastTimes = "00002710 00002710 00000000"

	saysAdminDown, saysDown, saysInit, saysUp = "2700", "2040", "2080", "20c0"
)

// A router is another make of router, played from raw bytes.
type router struct {
	world    *world
	address  netip.Addr
	received []packet
	onPacket func(packet)
}

func (w *world) router(address string) *router {
	r := &router{world: w, address: netip.MustParseAddr(address), onPacket: func(packet) {}}
	for _, port := range []uint16{0, 1000, 3503, 3784, 4784} {
		w.listen(netip.AddrPortFrom(r.address, port), 0).arrive = func(p packet) {
			r.received = append(r.received, p)
			r.onPacket(p)
		}
	}
	return r
}

func (r *router) send(to string, protocol frame.Protocol, data []byte) {
	r.world.send(packet{Frame: frame.Frame{Data: data, Protocol: protocol, Peer: netip.MustParseAddrPort(to)}, from: netip.AddrPortFrom(r.address, 50000)})
}

// labelled sends a frame to B's Ethernet link, and lets B react.
func (r *router) labelled(data []byte) {
	r.send(addrB+":0", frame.MPLS, data)
	r.world.run(ms)
}

// udp wraps a message as it would travel in an LSP.
func (r *router) udp(port int, message []byte) []byte {
	return wiretest.UDP(r.address.String()+":1000", fmt.Sprint("127.0.0.1:", port), message)
}

// echoRequest has handle 0 and Unix time, as some routers send.
func echoRequest(mode int, tlvs string) []byte {
	return wiretest.Hex(fmt.Sprintf("0001 0001 01 %02x 00 00 00000000 00000007 41f6d1a0 00012345 00000000 00000000 %s", mode, tlvs))
}

// ask sends a request under label 100, and returns the reply's bytes, or nil.
func (r *router) ask(tlvs string) []byte {
	r.received = nil
	r.labelled(wiretest.Under(label100, r.udp(3503, echoRequest(2, tlvs))))
	if replies := r.at(1000); len(replies) > 0 {
		return replies[0].Data
	}
	return nil
}

// at returns what has arrived at one port. Port 0 is the Ethernet link.
func (r *router) at(port uint16) []packet {
	return slices.DeleteFunc(slices.Clone(r.received), func(p packet) bool { return p.Peer.Port() != port })
}

// control returns a BFD packet from discriminator 0x80000001.
func control(says string, your uint32, timers string) []byte {
	return wiretest.Hex(fmt.Sprintf("%s 03 18 80000001 %08x %s", says, your, timers))
}

// matches compares bytes with hexadecimal in which "xx" stands for any byte.
func matches(got []byte, pattern string) bool {
	want := bytes.Join(bytes.Fields([]byte(pattern)), nil)
	text := fmt.Appendf(nil, "%x", got)
	return slices.EqualFunc(text, want, func(g, w byte) bool { return w == 'x' || g == w })
}

// replyWith is the pattern of the reply to an echoRequest.
func replyWith(mode, code, subcode int, tlvs string) string {
	return fmt.Sprintf("0001 0000 02 %02x %02x %02x 00000000 00000007 41f6d1a0 00012345 f486570x xxxxxxxx %s", mode, code, subcode, tlvs)
}
