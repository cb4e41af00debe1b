package lspping

import (
	"bytes"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/lspoam/lspoam/internal/test/wiretest"
	"github.com/lspoam/lspoam/mpls"
)

const (
	v6One = "20010db8 00000000 00000000 00000001"
	v6Two = "20010db8 00000000 00000000 00000002"
)

// Worked out from the figures of RFC 8029 section 3.2 and RFC 6426 section 2.3.
var fecVectors = []struct{ text, wire string }{
	{"ldp:192.0.2.2/32", "0001 0005 c0000202 20000000"},
	{"ldp:2001:db8::1/128", "0002 0011" + v6One + "80000000"},
	{"rsvp:endpoint=192.0.2.2,tunnel=7,ext=192.0.2.3,sender=192.0.2.1,lsp=9", "0003 0014 c0000202 00000007 c0000203 c0000201 00000009"},
	{"rsvp:endpoint=2001:db8::2,tunnel=7,ext=2001:db8::1,sender=2001:db8::1,lsp=9", "0004 0038" + v6Two + "00000007" + v6One + v6One + "00000009"},
	{"vpn:rd=65000:1,prefix=203.0.113.0/24", "0006 000d 0000fde8 00000001 cb007100 18000000"},
	{"vpn:rd=192.0.2.1:5,prefix=2001:db8::1/128", "0007 0019 0001c000 02010005" + v6One + "80000000"},
	{"l2vpn:rd=4200000000:2,src-ve=3,dst-ve=4,type=19", "0008 000e 0002fa56 ea000002 0003 0004 0013 0000"},
	{"pwid:src=192.0.2.1,dst=192.0.2.2,id=42,type=5", "000a 000e c0000201 c0000202 0000002a 0005 0000"},
	{"pwid:src=2001:db8::1,dst=2001:db8::2,id=42,type=5", "0018 0026" + v6One + v6Two + "0000002a 0005 0000"},
	{"genpw:src=192.0.2.1,dst=192.0.2.2,type=5,agi=1:aabb,saii=2:cc,taii=3:ddeeff", "000b 0016 c0000201 c0000202 0005 0102aabb 0201cc 0303ddeeff 0000"},
	{"genpw:src=2001:db8::1,dst=2001:db8::2,type=4,agi=1:,saii=2:,taii=2:", "0019 0028" + v6One + v6Two + "0004 0100 0200 0200"},
	{"bgp:198.51.100.0/24", "000c 0005 c6336400 18000000"},
	{"bgp:2001:db8::2/127", "000d 0011" + v6Two + "7f000000"},
	{"generic:0.0.0.0/0", "000e 0005 00000000 00000000"},
	{"generic:2001:db8::1/128", "000f 0011" + v6One + "80000000"},
	{"nil:1", "0010 0004 00001000"},
	{"static-lsp:src=192.0.2.1,src-tunnel=7,dst-global=5,dst=192.0.2.2,dst-tunnel=9,lsp=1", "0016 0018 00000000 c0000201 0007 0001 00000005 c0000202 0009 0000"},
	{"static-pw:service=258,src-global=4,src=192.0.2.1,src-ac=6,dst=192.0.2.2,dst-ac=8", "0017 0020 00000000 00000102 00000004 c0000201 00000006 00000000 c0000202 00000008"},
	{"ldp:192.0.2.1/32+vpn:rd=0x0002000000010002,prefix=203.0.113.0/24", "0001 0005 c0000201 20000000 0006 000d 00020000 00010002 cb007100 18000000"},
}

func mustFECs(t *testing.T, text string) FECStack {
	t.Helper()
	s, err := ParseFECStack(text)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestFECsMatchTheirFigures(t *testing.T) {
	for _, v := range fecVectors {
		wire := wiretest.Hex(v.wire)
		if got := mustFECs(t, v.text).appendValue(nil); !bytes.Equal(got, wire) {
			t.Errorf("%s\n got %x\nwant %x", v.text, got, wire)
		}
		if got, err := parseFECStack(wire); err != nil || got.String() != v.text {
			t.Errorf("%x parses as %s, %v; want %s", wire, got, err, v.text)
		}
	}
}

func TestFECAcceptsTrailingBitsAndCountedPadding(t *testing.T) {
	got, err := parseFECStack(wiretest.Hex("0001 0008 c0000202 18000000"))
	if err != nil || got.String() != "ldp:192.0.2.0/24" {
		t.Fatal(got, err)
	}
}

func TestBadFECTextNamesTheCause(t *testing.T) {
	for text, want := range map[string]string{
		"":                                 "must start with",
		"192.0.2.1/32":                     "must start with",
		"ldp:192.0.2.1":                    "not a prefix",
		"ldp:192.0.2.1/24":                 "write 192.0.2.0/24",
		"pwid:src=192.0.2.1,dst=192.0.2.2": `"id" is missing`,
		"pwid:src=192.0.2.1,dst=2001:db8::1,id=1,type=5":       "mixed",
		"pwid:src=192.0.2.1,dst=192.0.2.2,id=1,type=32768":     "0 to 32767",
		"pwid:src=192.0.2.1,dst=192.0.2.2,id=1,type=5,mtu=9":   `no field "mtu"`,
		"pwid:src=192.0.2.1,dst=192.0.2.2,id=1,type=5,id=2":    "twice",
		"vpn:rd=70000:70000,prefix=10.0.0.0/8":                 "0 to 65535",
		"genpw:src=::1,dst=::2,type=5,agi=1:z,saii=1:,taii=1:": "TYPE:HEX",
	} {
		if _, err := ParseFECStack(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: error %v, want one with %q", text, err, want)
		}
	}
}

func drawFEC(t *rapid.T) FEC {
	size := rapid.SampledFrom([]int{4, 16}).Draw(t, "family")
	addr := func() netip.Addr {
		a, _ := netip.AddrFromSlice(rapid.SliceOfN(rapid.Byte(), size, size).Draw(t, "addr"))
		return a
	}
	prefix := netip.PrefixFrom(addr(), rapid.IntRange(0, size*8).Draw(t, "bits")).Masked()
	u16 := func() uint16 { return rapid.Uint16().Draw(t, "u16") }
	u32 := func() uint32 { return rapid.Uint32().Draw(t, "u32") }
	node := func() mpls.Node { return mpls.Node{Global: mpls.GlobalID(u32()), ID: mpls.NodeID(u32())} }
	attachment := func() Attachment {
		return Attachment{uint8(u16()), string(rapid.SliceOfN(rapid.Byte(), 0, 255).Draw(t, "value"))}
	}
	rd := RouteDistinguisher(uint64(u16()%4)<<48 | uint64(u32())<<16 | uint64(u16()))
	pw := PWType(u16() >> 1)
	return rapid.SampledFrom([]FEC{
		LDP{prefix}, BGP{prefix}, Generic{prefix}, VPN{rd, prefix}, Nil{mpls.Label(u32() >> 12)},
		RSVP{addr(), u16(), addr(), addr(), u16()}, L2VPN{rd, u16(), u16(), pw}, PWID{addr(), addr(), u32(), pw},
		GeneralizedPW{addr(), addr(), pw, attachment(), attachment(), attachment()},
		StaticLSP{node(), node(), u16(), u16(), u16()}, StaticPW{uint64(u32()) << 20, node(), node(), u32(), u32()},
	}).Draw(t, "fec")
}

func TestAnyFECStackSurvivesTextAndWire(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		stack := FECStack(rapid.SliceOfN(rapid.Custom(drawFEC), 1, 4).Draw(t, "stack"))
		if got, err := ParseFECStack(stack.String()); err != nil || !slices.Equal(got, stack) {
			t.Fatalf("text: %v, %v", got, err)
		}
		if got, err := parseFECStack(stack.appendValue(nil)); err != nil || !slices.Equal(got, stack) {
			t.Fatalf("wire: %v, %v", got, err)
		}
	})
}
