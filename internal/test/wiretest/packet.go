package wiretest

import (
	"net/netip"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
)

// UDP returns payload inside UDP and IP headers with a TTL of 1. gopacket builds
// them, so that tests need not rely on this project's encoder.
func UDP(src, dst string, payload []byte) []byte {
	return wrap(layers.IPv4{TTL: 1}, src, dst, payload)
}

// OneHopUDP is UDP with a TTL of 255, as network control that must not be fragmented.
func OneHopUDP(src, dst string, payload []byte) []byte {
	return wrap(layers.IPv4{TTL: 255, TOS: 0xc0, Flags: layers.IPv4DontFragment}, src, dst, payload)
}

func wrap(v4 layers.IPv4, src, dst string, payload []byte) []byte {
	from, to := netip.MustParseAddrPort(src), netip.MustParseAddrPort(dst)
	v4.Version, v4.Protocol, v4.SrcIP, v4.DstIP = 4, layers.IPProtocolUDP, from.Addr().AsSlice(), to.Addr().AsSlice()
	var ip interface {
		gopacket.NetworkLayer
		gopacket.SerializableLayer
	} = &v4
	if from.Addr().Is6() {
		ip = &layers.IPv6{Version: 6, HopLimit: v4.TTL, TrafficClass: v4.TOS, NextHeader: layers.IPProtocolUDP, SrcIP: from.Addr().AsSlice(), DstIP: to.Addr().AsSlice()}
	}
	udp := &layers.UDP{SrcPort: layers.UDPPort(from.Port()), DstPort: layers.UDPPort(to.Port())}
	packet := gopacket.NewSerializeBuffer()
	err := udp.SetNetworkLayerForChecksum(ip)
	if err == nil {
		err = gopacket.SerializeLayers(packet, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, ip, udp, gopacket.Payload(payload))
	}
	if err != nil {
		panic(err)
	}
	return packet.Bytes()
}

// Under returns packet below the bytes that header spells.
func Under(header string, packet []byte) []byte { return append(Hex(header), packet...) }

// minPayload is the least that an Ethernet frame carries after its header of 14 bytes.
const minPayload = 46

// PadPayload returns what follows an Ethernet header, with the zeros that a real link adds to
// a short frame. A veth adds none.
func PadPayload(payload []byte) []byte { return padTo(payload, minPayload) }

// PadFrame is PadPayload for a frame with its Ethernet header.
func PadFrame(frame []byte) []byte { return padTo(frame, 14+minPayload) }

func padTo(b []byte, size int) []byte {
	return append(b[:len(b):len(b)], make([]byte, max(size-len(b), 0))...)
}
