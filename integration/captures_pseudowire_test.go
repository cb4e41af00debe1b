package integration

import (
	"encoding/binary"
	"fmt"
	"maps"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/google/gopacket/layers"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/test/wiretest"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/mpls/vccv"
)

func TestRealReflectorsAnswersBringAnInitiatorUp(t *testing.T) {
	t.Parallel()
	for i, packet := range readCapture(t, realCapture(t, "bfd-sbfd.pcap")) {
		var p bfd.Packet
		raw, _ := p.Parse(packet.TransportLayer().LayerPayload())
		s, err := bfd.NewSession(bfd.Config{Mode: bfd.Initiator, Local: p.Your, Remote: p.My, Timers: bfd.Timers{DesiredMinTx: 300 * time.Millisecond, DetectMult: 3}}, 0)
		must(t, err)
		// Its Required Min RX Interval of zero must not stop the initiator.
		if verdict := s.Receive(0, &p, raw); verdict != bfd.Accepted || s.State() != bfd.Up || s.Status().TxInterval != 300*time.Millisecond {
			t.Errorf("packet %d: %v, %+v", i+1, verdict, s.Status())
		}
		if _, verdict := new(bfd.Reflector).Reflect(nil, &p, raw); verdict != bfd.DiscardDemand {
			t.Errorf("packet %d: a reflector says %v", i+1, verdict)
		}
	}
}

func TestRealLDPAdvertisementReadsAsTsharkDoes(t *testing.T) {
	t.Parallel()
	const parameter = "ldp.msg.tlv.fec.vc.intparam.vccv."
	found := tshark(t, realCapture(t, "ldp-pseudowires.pcap"), "count("+parameter+"cctype_cw) == 1 && "+parameter+"cctype_cw == 1 && "+
		parameter+"cctype_mplsra == 1 && "+parameter+"cctype_ttl1 == 0 && "+parameter+"cvtype_lspping == 1 && "+parameter+"cvtype_icmpping == 0", "tcp.payload")
	if len(found) == 0 {
		t.Fatal("tshark finds no VCCV parameter")
	}
	message := wiretest.Hex(found[0]["tcp.payload"])
	const labelTLV = 8 // which follows it
	peer, err := vccv.ParseLDP(message[len(message)-labelTLV-4:])
	must(t, err)
	pw := vccv.Pseudowire{ControlWord: true}
	s, err := pw.Select(pw.Possible(), peer)
	if _, noBFD := s.BFD(); err != nil || peer != (vccv.Capabilities{CC: vccv.ControlWord | vccv.RouterAlert, CV: vccv.LSPPing}) || s.CC != vccv.ControlWord || noBFD == nil {
		t.Errorf("%+v, %v, %v", s, err, noBFD)
	}
}

// Each frame goes under the pseudowire's own label or session ID, as it is and with
// the marks of the other control channel types.
func TestRealCustomerFramesAreNeverTakenForOAM(t *testing.T) {
	t.Parallel()
	var labelled, tunnelled [][]byte
	for _, name := range []string{"eompls.pcap", "eompls-vlan.pcap", "frame-relay-over-mpls.pcap", "l2tpv3-pseudowire.pcap"} {
		before := len(labelled) + len(tunnelled)
		for _, packet := range readCapture(t, realCapture(t, name)) {
			if l := packet.Layer(layers.LayerTypeMPLS); l != nil {
				stack, payload, err := mpls.ParseStack(nil, slices.Concat(l.LayerContents(), l.LayerPayload()))
				if must(t, err); len(stack) == 2 {
					labelled = append(labelled, payload)
				}
			} else if ip, ok := packet.NetworkLayer().(*layers.IPv4); ok && ip.Protocol == unix.IPPROTO_L2TP && binary.BigEndian.Uint32(ip.Payload) != 0 {
				tunnelled = append(tunnelled, ip.Payload[4:])
			}
		}
		if len(labelled)+len(tunnelled) == before {
			t.Fatalf("%s has no customer frame", name)
		}
	}

	hostA, hostB := twoHosts(t)
	b := startDaemon(t, hostB, writeConfig(t, `
node: {address: 198.51.100.2}
links: [{name: core, interface: eth0}, {name: overlay, udp: 198.51.100.2}, {name: tunnel, l2tp_ip: 198.51.100.2}]
paths:
  - {name: pw, fec: "pwid:src=198.51.100.1,dst=198.51.100.2,id=1,type=5", in: {label: 100}, out: {link: core, next_hop: 198.51.100.1, labels: [100]}, vccv: {}, reflect: {discriminator: 1}}
  - {name: l2, fec: l2tp, in: {session: 100}, out: {link: tunnel, next_hop: 198.51.100.1, session: 100}, reflect: {discriminator: 1}}`))
	var overlay, tunnel net.Conn
	must(t, hostA.do(func() (err error) {
		if overlay, err = net.Dial("udp", "198.51.100.2:6635"); err == nil {
			tunnel, err = net.Dial("ip4:115", "198.51.100.2")
		}
		return err
	}))
	defer func() { _, _ = overlay.Close(), tunnel.Close() }()
	ethernet, toB := hostA.packetSocket(), fmt.Sprintf("%x %x 8847", hostB.mac(), hostA.mac())
	request := wiretest.Hex("20c2 03 18 0000000a 00000001 0000c350 00000000 00000000")
	send := func(_ int, err error) { must(t, err) }
	for _, payload := range append(labelled, wiretest.Under("10000008", request)) {
		for _, stack := range []string{"000641ff", "00064101", "000010ff 000641ff"} {
			send(unix.Write(ethernet, wiretest.PadFrame(wiretest.Under(toB+stack, payload))))
			send(overlay.Write(wiretest.Under(stack, payload))) // which has no filter in the kernel
		}
	}
	for _, payload := range append(tunnelled, wiretest.Under("80000008", request)) {
		send(tunnel.Write(wiretest.Under("00000064", payload)))
	}
	b.awaitAnswered(3*2 + 1) // the requests at the end, and nothing else
	if drops := b.drops(); !maps.Equal(drops, fields{"not-oam": fmt.Sprint(3 * len(labelled))}) {
		t.Errorf("of %d and %d frames: %v", len(labelled), len(tunnelled), drops)
	}
}
