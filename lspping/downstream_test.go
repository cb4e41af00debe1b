package lspping

import (
	"bytes"
	"errors"
	"net/netip"
	"reflect"
	"testing"

	"github.com/lspoam/lspoam/internal/test/wiretest"
	"github.com/lspoam/lspoam/mpls"
)

const emptyHeader = "0001 0000 00 00 00 00 00000000 00000000 0000000000000000 0000000000000000"

func stackOf(t *testing.T, text string) FECStack {
	t.Helper()
	stack, err := ParseFECStack(text)
	if err != nil || stack.String() != text {
		t.Fatalf("%s: %v, %v", text, stack, err)
	}
	return stack
}

func TestTracerouteAndSegmentTLVsMatchTheRFCs(t *testing.T) {
	v4, v6 := netip.MustParseAddr("198.51.100.2"), netip.MustParseAddr("2001:db8::2")
	const hex6 = "20010db8 00000000 00000000 00000002"
	labels, mask := []DownstreamLabel{{3, 0, 3}, {200, 5, 4}}, Multipath{AddressMask, wiretest.Hex("7f020100 87ff0ffc")}
	for wire, want := range map[string]TLV{
		"0014 004c 05dc 01 02 c6336402 c6336402 0f 01 003c 0002 0008 00003003 000c8b04" +
			"0003 0004 02 00 00 00 0003 0014 01 01 0c 00 c6336402 0001 0005 c0000202 20000000 0001 000c 08 0008 00 7f020100 87ff0ffc": Downstream{
			MTU: 1500, Flags: WantArrival, Interface: Interface{Router: v4, Address: v4}, Result: Result{FECChanged, 1}, Labels: labels, Multipath: mask,
			Changes: []FECChange{{Pop: true}, {Peer: v4, FEC: stackOf(t, "ldp:192.0.2.2/32")[0]}},
		},
		"0002 0020 05dc 01 00 c6336402 c6336402 08 00 0008 7f020100 87ff0ffc 00003003 000c8b04": Downstream{
			Legacy: true, MTU: 1500, Interface: Interface{Router: v4, Address: v4}, Labels: labels, Multipath: mask,
		},
		"0014 0010 0000 02 00 e0000002 00000000 00000000":                            Downstream{Interface: AnyRouter(false)},
		"0002 001c 0000 04 00 00000000 00000000 00000000 00000001 00000000 00000000": Downstream{Legacy: true, Interface: UnknownRouter(true)},
		"0014 0028 0000 03 00" + hex6 + hex6 + "00000000":                            Downstream{Interface: Interface{Router: v6, Address: v6}},
		"0014 0010 0000 05 00 00000007 00000009 00000000":                            Downstream{Interface: Interface{Index: 7, EgressIndex: 9}},
		"0007 0010 02000000 c6336402 00000004 00064101":                              Arrival{Interface{Router: v4, Index: 4}, mpls.Stack{{Label: 100, TTL: 1}}},
		"4000 000c 0001 0005 c0000201 20000000":                                      BFDReversePath(stackOf(t, "ldp:192.0.2.1/32")),
		"4000 0000":                                                                  BFDReversePath(nil),

		"0001 000c 0022 0008 c0000202 20 00 0000":                                    stackOf(t, "sr:192.0.2.2/32"),
		"0001 0018 0023 0014" + hex6 + "80 02 0000":                                  stackOf(t, "sr-isis:2001:db8::2/128"),
		"0001 0018 0024 0014 04 01 0000 c6336401 c6336402 c0000201 c0000202":         stackOf(t, "sr-ospf-adj:local=198.51.100.1,remote=198.51.100.2,from=192.0.2.1,to=192.0.2.2"),
		"0001 001c 0024 0018 01 02 0000 00000000 00000000 1920000020ab 000000000002": stackOf(t, "sr-isis-adj:parallel=true,from=1920.0000.20ab,to=0000.0000.0002"),
		"0001 0018 0024 0014 00 00 0000 00000007 00000009 00000000 00000000":         stackOf(t, "sr-adj:local-id=7,remote-id=9"),
		"0001 0030 0024 002c 06 00 0000" + hex6 + hex6 + "00000000 00000000":         stackOf(t, "sr-adj:local=2001:db8::2,remote=2001:db8::2"),
	} {
		b := wiretest.Hex(emptyHeader + wire)
		built, _ := (&Message{TLVs: []TLV{want}}).Append(nil)
		if m, err := Parse(b); err != nil || !reflect.DeepEqual(m.TLVs, []TLV{want}) || !bytes.Equal(built, b) {
			t.Errorf("%s\n built %x\nparsed %+v, %v", wire, built[headerLen:], m.TLVs, err)
		}
	}
}

func TestDamagedMappingsAreMalformed(t *testing.T) {
	for _, wire := range []string{
		"0014 0010 0000 09 00 e0000002 00000000 00000000", "0014 0010 0000 02 00 e0000002 00000000 00000004", "0014 000c 0000 02 00 e0000002 00000000",
		"0002 0010 0000 02 00 e0000002 00000000 0800ffff", "0002 0012 0000 02 00 e0000002 00000000 00000000 00060000",
		"0014 0018 0000 02 00 e0000002 00000000 00000008 0003 0004 01000000", "0014 0018 0000 02 00 e0000002 00000000 00000008 0001 0004 08002000",
		"0001 0018 0024 0014 05 00 0000 00000007 00000009 00000000 00000000",
	} {
		if _, err := Parse(wiretest.Hex(emptyHeader + wire)); !errors.Is(err, ErrMalformed) {
			t.Errorf("%s: %v", wire, err)
		}
	}
}

// The set is the example of RFC 8029 section 3.4.1.1.1.
func TestEveryAddressEncodingHoldsTheSameSet(t *testing.T) {
	for _, prefix := range []string{"", "00000000 00000000 0000ffff"} {
		var set []netip.Addr
		list := Multipath{Type: AddressList}
		mask := Multipath{AddressMask, wiretest.Hex(prefix + "7f020100 87ff0ffc")}
		ranges := Multipath{AddressRanges, wiretest.Hex(prefix + "7f020100" + prefix + "7f020100" + prefix + "7f020105" + prefix + "7f02010f" + prefix + "7f020114" + prefix + "7f02011d")}
		a, _ := netip.AddrFromSlice(wiretest.Hex(prefix + "7f0200fe"))
		for host := -2; host < 300; host, a = host+1, a.Next() {
			want := host == 0 || host >= 5 && host <= 15 || host >= 20 && host <= 29
			if want {
				set, list.Information = append(set, a), append(list.Information, a.AsSlice()...)
			}
			if mask.Has(a) != want || ranges.Has(a) != want || list.Has(a) != want {
				t.Errorf("%v: want %v", a, want)
			}
		}
		if got := MaskOf(set); !reflect.DeepEqual(got, mask) {
			t.Errorf("%x", got.Information)
		}
	}
	wide := MaskOf([]netip.Addr{netip.MustParseAddr("127.0.0.193"), netip.MustParseAddr("127.0.0.255")})
	if !bytes.Equal(wide.Information, wiretest.Hex("7f0000c0 40000000 00000001")) {
		t.Errorf("%x", wide.Information)
	}
}

func TestChangesAreAppliedInOrder(t *testing.T) {
	asked, tunnel := stackOf(t, "sr:192.0.2.1/32+sr:192.0.2.2/32"), stackOf(t, "nil:0")[0]
	pop, push := FECChange{Pop: true}, FECChange{FEC: tunnel}
	if got, err := (&Downstream{Changes: []FECChange{pop, push}}).Apply(asked); err != nil || got.String() != "nil:0+sr:192.0.2.2/32" || asked[0] == tunnel {
		t.Errorf("%v, %v", got, err)
	}
	for _, changes := range [][]FECChange{{push, pop}, {pop, pop, pop}} {
		if got, err := (&Downstream{Changes: changes}).Apply(asked); err == nil {
			t.Errorf("%v gave %v", changes, got)
		}
	}
}
