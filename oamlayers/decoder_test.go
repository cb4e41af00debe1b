package oamlayers

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/lspoam/lspoam/internal/test/wiretest"
)

const (
	macs      = "020000000002 020000000001"
	pwLabel   = macs + "8847 000641ff"
	gal       = macs + "8847 000640ff 0000d101"
	upPacket  = "20c00318 00000001 00000002 0000c350 0000c350 00000000"
	echoReply = "0001 0000 02020301 00000001 00000001 0000000000000000 0000000000000000"
	dnsReply  = "2001 8180 0001 0000 0000 0000 076578616d706c65 00 0001 0001"
)

var (
	hex   = wiretest.Hex
	under = wiretest.Under
)

func udp(src, dst int, payload string) []byte {
	return wiretest.UDP(fmt.Sprint("192.0.2.1:", src), fmt.Sprint("192.0.2.2:", dst), hex(payload))
}

func l2tpOverIP(payload string) []byte {
	return hex(fmt.Sprintf("4500 %04x 00000000 4073 0000 c0000201 c0000202", 20+len(hex(payload))) + payload)
}

func decode(t *testing.T, link layers.LinkType, frame []byte) gopacket.Packet {
	t.Helper()
	decoder, err := Decoder(link)
	if err != nil {
		t.Fatal(err)
	}
	return gopacket.NewPacket(frame, decoder, gopacket.Default)
}

func names(p gopacket.Packet) string {
	var all []string
	for _, l := range p.Layers() {
		all = append(all, l.LayerType().String())
	}
	return strings.Join(all, " ")
}

func TestFramesDecodeToTheirLayers(t *testing.T) {
	const ethernet, raw = layers.LinkTypeEthernet, layers.LinkTypeRaw
	routed := udp(49152, 3784, upPacket)
	for name, c := range map[string]struct {
		link  layers.LinkType
		frame []byte
		want  string
	}{
		"QinQ":            {ethernet, under(macs+"88a8 0007 8100 0008 0800", routed), "Ethernet Dot1Q Dot1Q IPv4 UDP BFDControl"},
		"cooked":          {layers.LinkTypeLinuxSLL, under("0000 0001 0006 0200000000010000 0800", routed), "Linux SLL IPv4 UDP BFDControl"},
		"cooked v2":       {linkTypeLinuxSLL2, under("0800 0000 00000002 0001 00 06 0200000000010000", routed), "Linux SLL IPv4 UDP BFDControl"},
		"PPP":             {layers.LinkTypePPP, under("ff03 0281 000641ff", routed), "PPP MPLS IPv4 UDP BFDControl"},
		"IPv6":            {raw, wiretest.UDP("[2001:db8::1]:3503", "[2001:db8::2]:50000", hex(echoReply)), "IPv6 UDP MPLSEcho"},
		"MPLS-in-UDP":     {raw, udp(49152, 6635, "000641ff 10000007"+upPacket), "IPv4 UDP MPLS ACH BFDControl"},
		"padded echo":     {ethernet, hex(gal + "10000025" + echoReply + "0000"), "Ethernet MPLS MPLS ACH MPLSEcho"},
		"fault":           {ethernet, hex(gal + "10000058 1001020100"), "Ethernet MPLS MPLS ACH MPLSFault"},
		"loss":            {ethernet, hex(gal + "1000000a 00000034" + strings.Repeat("00", 48)), "Ethernet MPLS MPLS ACH MPLSLoss"},
		"delay":           {ethernet, hex(gal + "1000000c 0000002c" + strings.Repeat("00", 40)), "Ethernet MPLS MPLS ACH MPLSDelay"},
		"unknown channel": {ethernet, hex(gal + "10000024 0102"), "Ethernet MPLS MPLS ACH Payload"},
		"IP in VCCV":      {ethernet, under(pwLabel+"10000021", routed), "Ethernet MPLS ACH IPv4 UDP BFDControl"},
		"L2TPv3":          {raw, l2tpOverIP("00000064 80000007" + upPacket), "IPv4 L2TPv3VCCV BFDControl"},
		"L2TPv3 cookie":   {raw, udp(1701, 1701, "00030000 00000064 0102030405060708 80000008"+upPacket), "IPv4 UDP L2TPv3VCCV BFDControl"},

		"customer's BFD on a pseudowire": {ethernet, under(pwLabel+"00000000"+macs+"0800", routed), "Ethernet MPLS Payload"},
		"customer's MAC like an ACH":     {ethernet, hex(pwLabel + "10a500070001" + upPacket), "Ethernet MPLS Payload"},
		"customer's MAC like a V bit":    {raw, l2tpOverIP("00000064 800000070001" + upPacket), "IPv4 Payload"},
		"L2TPv3 control":                 {raw, l2tpOverIP("00000000 80000007" + upPacket), "IPv4 Payload"},
		"DNS to a client on a BFD port":  {raw, udp(53, 3784, dnsReply), "IPv4 UDP Payload"},
		"client on the echo port":        {raw, udp(3503, 53, dnsReply), "IPv4 UDP Payload"},
		"client on the S-BFD port":       {raw, udp(7784, 5060, dnsReply), "IPv4 UDP Payload"},
	} {
		if got := names(decode(t, c.link, c.frame)); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func TestDamagedMessageKeepsItsLayerAndSaysWhy(t *testing.T) {
	whole := under(pwLabel, udp(49152, 3784, upPacket))
	flipped := slices.Clone(whole)
	flipped[len(flipped)-1]++
	for why, c := range map[string]struct {
		frame []byte
		layer gopacket.LayerType
	}{
		"shorter than its header":         {hex(gal + "10000022"), LayerTypeBFD},
		"version 2":                       {hex(gal + "10000022 40" + upPacket[2:]), LayerTypeBFD},
		"no whole Source MEP-ID":          {hex(gal + "10000023" + upPacket + "0001000c00"), LayerTypeBFD},
		"authentication section":          {hex(gal + "10000022 20c4031c" + upPacket[8:] + "02180100"), LayerTypeBFD},
		"only 20 of its 24 bytes":         {whole[:len(whole)-4], LayerTypeBFD},
		"UDP checksum":                    {flipped, LayerTypeBFD},
		"TLV 1 has length 8":              {hex(gal + "10000025" + echoReply + "00010008 01"), LayerTypeEcho},
		"refresh timer":                   {hex(gal + "10000058 1001000000"), LayerTypeFault},
		"no associated channel header of": {hex(gal + "45000000"), LayerTypeACH},
	} {
		p := decode(t, layers.LinkTypeEthernet, c.frame)
		if p.Layer(c.layer) == nil || p.ErrorLayer() == nil || !strings.Contains(p.ErrorLayer().Error().Error(), why) {
			t.Errorf("want %v with %q, got %v", c.layer, why, p)
		}
	}
}

func TestPrintingAPacketHidesItsPassword(t *testing.T) {
	p := decode(t, layers.LinkTypeRaw, udp(49152, 3784, "20c40321"+upPacket[8:]+"010907 68756e746572"))
	auth := p.Layer(LayerTypeBFD).(*BFD).Auth
	if text := fmt.Sprintf("%v %s", p, auth); string(auth.Password()) != "hunter" || strings.Contains(text, "hunter") || strings.Contains(text, "104") {
		t.Errorf("the password is %q, in %s", auth.Password(), text)
	}
}

func TestUnknownLinkTypeIsAnError(t *testing.T) {
	if _, err := Decoder(layers.LinkTypeIEEE802_11); err == nil {
		t.Error("802.11 has a decoder")
	}
}
