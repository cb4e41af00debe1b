package link

import (
	"net/netip"
	"strings"
	"testing"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/test/wiretest"
)

// passes runs the filter with what the kernel would know of the frame put in as constants.
func passes(t *testing.T, packetType, etherType uint32, data []byte) bool {
	t.Helper()
	program := oamFilter([]netip.Addr{netip.MustParseAddr("192.0.2.2"), netip.MustParseAddr("2001:db8::2")})
	for i, instruction := range program {
		if e, ok := instruction.(bpf.LoadExtension); ok {
			program[i] = bpf.LoadConstant{Dst: bpf.RegA, Val: map[bpf.Extension]uint32{bpf.ExtType: packetType, bpf.ExtProto: etherType}[e.Num]}
		}
	}
	return runFilter(t, program, data)
}

func runFilter(t *testing.T, program []bpf.Instruction, data []byte) bool {
	t.Helper()
	vm, err := bpf.NewVM(program)
	if err != nil {
		t.Fatal(err)
	}
	n, err := vm.Run(data)
	if err != nil {
		t.Fatal(err)
	}
	return n > 0
}

func TestFilterPassesOnlyOAM(t *testing.T) {
	const (
		label  = "000641ff"
		alert4 = "46000020 00000000 01110000 c0000201 7f000001 94040000"
		alert6 = "60000000 00100001 20010db8000000000000000000000001 00000000000000000000ffff7f000001 11000502 00450100"
	)
	v4 := func(dst string) []byte { return wiretest.UDP("192.0.2.1:1000", dst, []byte("message!")) }
	v6 := func(dst string) []byte { return wiretest.UDP("[2001:db8::1]:1000", dst, []byte("message!")) }
	tcp := v4("127.0.0.1:3784")
	tcp[9] = unix.IPPROTO_TCP
	for name, tc := range map[string]struct {
		etherType uint32
		data      []byte
		want      bool
	}{
		"BFD under a label":      {unix.ETH_P_MPLS_UC, wiretest.Under(label, v4("127.9.9.9:3784")), true},
		"under 16 labels":        {unix.ETH_P_MPLS_UC, wiretest.Under(strings.Repeat("000640ff", 15)+label, v4("127.0.0.1:3503")), true},
		"G-ACh":                  {unix.ETH_P_MPLS_UC, wiretest.Hex("000640ff 0000d101 10000022"), true},
		"labelled, to us":        {unix.ETH_P_MPLS_UC, wiretest.Under(label, v4("192.0.2.2:4784")), true},
		"labelled reply":         {unix.ETH_P_MPLS_UC, wiretest.Under(label, wiretest.UDP("192.0.2.1:3503", "192.0.2.2:1000", nil)), true},
		"labelled IPv6, to us":   {unix.ETH_P_MPLS_UC, wiretest.Under(label, v6("[2001:db8::2]:3503")), true},
		"labelled Router Alert":  {unix.ETH_P_MPLS_UC, wiretest.Hex(label + alert6 + "03e80daf 00080000"), true},
		"pseudowire's ACH":       {unix.ETH_P_MPLS_UC, wiretest.Hex(label + "10000008"), true},
		"S-BFD request":          {unix.ETH_P_MPLS_UC, wiretest.Under(label, v4("127.0.0.1:7784")), true},
		"S-BFD answer":           {unix.ETH_P_MPLS_UC, wiretest.Under(label, wiretest.UDP("192.0.2.1:7784", "192.0.2.2:1000", nil)), true},
		"entropy label":          {unix.ETH_P_MPLS_UC, wiretest.Under("000640ff 000070ff 12345100", v4("127.0.0.1:3784")), true},
		"entropy label, G-ACh":   {unix.ETH_P_MPLS_UC, wiretest.Hex("000070ff 12345000 0000d101 10000022"), true},
		"flow label":             {unix.ETH_P_MPLS_UC, wiretest.Hex("000640ff 12345101 10000007"), true},
		"popped":                 {unix.ETH_P_IP, v4("127.0.0.1:3784"), true},
		"popped, Router Alert":   {unix.ETH_P_IP, wiretest.Hex(alert4 + "03e80daf 00080000"), true},
		"popped IPv6":            {unix.ETH_P_IPV6, v6("[::1]:3503"), true},
		"popped, mapped address": {unix.ETH_P_IPV6, wiretest.Hex(alert6 + "03e80daf 00080000"), true},

		"routed, to us":      {unix.ETH_P_IP, v4("192.0.2.2:4784"), false},
		"routed IPv6, to us": {unix.ETH_P_IPV6, v6("[2001:db8::2]:4784"), false},
		"a customer's BFD":   {unix.ETH_P_MPLS_UC, wiretest.Under(label, v4("10.0.0.1:3784")), false},
		"the same in IPv6":   {unix.ETH_P_MPLS_UC, wiretest.Under(label, v6("[2001:db8::3]:3784")), false},
		"other UDP":          {unix.ETH_P_MPLS_UC, wiretest.Under(label, v4("192.0.2.2:53")), false},
		"TCP":                {unix.ETH_P_MPLS_UC, wiretest.Under(label, tcp), false},
		"pseudowire":         {unix.ETH_P_MPLS_UC, wiretest.Under(label+"00000000", v4("127.0.0.1:3784")), false},
		"its bare Ethernet":  {unix.ETH_P_MPLS_UC, wiretest.Hex(label + "100000aa0001 020000000001 0806"), true}, // the loop tells
		"the same, mostly":   {unix.ETH_P_MPLS_UC, wiretest.Hex(label + "1000aa000001 020000000001 0806"), false},
		"cut short":          {unix.ETH_P_MPLS_UC, wiretest.Hex(label + "4500"), false},
		"ARP":                {unix.ETH_P_ARP, v4("127.0.0.1:3784"), false},
	} {
		if got := passes(t, unix.PACKET_HOST, tc.etherType, tc.data); got != tc.want {
			t.Errorf("%s: passed is %v", name, got)
		}
		for _, packetType := range []uint32{unix.PACKET_OTHERHOST, unix.PACKET_OUTGOING} {
			if passes(t, packetType, tc.etherType, tc.data) {
				t.Errorf("%s passed with packet type %d", name, packetType)
			}
		}
	}
}

func TestL2TPFilterPassesOnlyTheVBit(t *testing.T) {
	const ipv4, customer = "46000000 00000000 00730000 c0000201 c0000202 01010101", "020000000002 020000000001 0806"
	for _, cookie := range []string{"", "00c0ffee", "0123456789abcdef"} {
		for sublayer, want := range map[string]bool{"80000008": true, "f0ff0021": true, "40000001": false, "": false} {
			session := "000003e9" + cookie + sublayer + customer
			if runFilter(t, l2tpFilter(true, 0), wiretest.Hex(ipv4+session)) != want || runFilter(t, l2tpFilter(false, 12), wiretest.Hex("06a506a5 00000000 00030000"+session)) != want {
				t.Errorf("%s: want %v", session, want)
			}
		}
	}
}
