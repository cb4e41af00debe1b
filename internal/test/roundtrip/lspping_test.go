package roundtrip

import (
	"encoding/json"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

func TestAppendNamesWhatAFECLacks(t *testing.T) {
	a := netip.MustParseAddr("192.0.2.1")
	for want, f := range map[string]lspping.FEC{
		"no ExtendedTunnel": lspping.RSVP{Endpoint: a, Sender: a},
		"no Src":            lspping.PWID{Dst: a},
		"mixed":             lspping.PWID{Src: a, Dst: netip.IPv6Loopback()},
		"is nil":            nil,
	} {
		m := lspping.Message{TLVs: []lspping.TLV{lspping.FECStack{f}}}
		if _, err := m.Append(nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("error %v, want one with %q", err, want)
		}
	}
}

func TestJSONTellsLDPFromBGP(t *testing.T) {
	p := netip.MustParsePrefix("192.0.2.2/32")
	stack := lspping.FECStack{lspping.LDP{Prefix: p}, lspping.BGP{Prefix: p}}
	if text, err := json.Marshal(stack); err != nil || string(text) != `"ldp:192.0.2.2/32+bgp:192.0.2.2/32"` {
		t.Errorf("%s, %v", text, err)
	}
	for _, bad := range []string{`"ldp:192.0.2.2"`, `"unknown:type=1,value=00"`, `"unknown:type=99,value=0"`, `"unknown:value=00"`} {
		if json.Unmarshal([]byte(bad), &stack) == nil {
			t.Errorf("%s was read as %v", bad, stack)
		}
	}
}

func (s source) fec() lspping.FEC {
	u16, u32 := number[uint16](s, 16), number[uint32](s, 32)
	rd, pw := number[lspping.RouteDistinguisher](s, 50), number[lspping.PWType](s, 15)
	igp := pick(s, lspping.OSPF, lspping.ISIS, lspping.AnyIGP, 3)
	from := pick(s, 0, number[uint64](s, 32), number[uint64](s, 48))
	attachment := func() lspping.Attachment { return lspping.Attachment{Type: 1, Value: s.opaque()} }
	return pick[lspping.FEC](s,
		lspping.RSVP{Endpoint: s.addr(), Tunnel: u16, ExtendedTunnel: s.addr(), Sender: s.addr(), LSP: 1},
		lspping.GeneralizedPW{Src: s.addr(), Dst: s.addr(), Type: pw, AGI: attachment(), SAII: attachment(), TAII: attachment()},
		lspping.AdjacencySID{IGP: igp, Local: s.addr(), Remote: s.addr(), LocalID: pick(s, 0, u32), Parallel: s.seldom(), From: from},
		lspping.AdjacencySID{IGP: igp, RemoteID: pick(s, 0, u32), Parallel: s.flag(), To: from},
		lspping.UnknownFEC{Type: number[uint16](s, 6), Value: s.opaque()},
		lspping.PWID{Src: s.addr(), Dst: s.addr(), ID: u32, Type: pw}, lspping.L2VPN{RD: rd, SrcVE: u16, Type: pw},
		lspping.LDP{Prefix: s.prefix()}, lspping.BGP{Prefix: s.prefix()}, lspping.Generic{Prefix: s.prefix()},
		lspping.VPN{RD: rd, Prefix: s.prefix()}, lspping.PrefixSID{Prefix: s.prefix(), IGP: igp},
		lspping.Nil{Label: s.label()}, lspping.EntropyLabel{Label: s.label()},
		lspping.StaticLSP{Src: s.node(), Dst: s.node(), DstTunnel: u16}, lspping.StaticPW{Src: s.node(), Dst: s.node(), DstAC: u32})
}

func TestAnyFECStackFailsOrReadsBackFromWireAndJSON(t *testing.T) {
	check(t, func(s source) bool {
		stack := lspping.FECStack(list(s, 2, source.fec))
		var fromJSON lspping.FECStack
		text, err := json.Marshal(stack)
		if err == nil {
			err = json.Unmarshal(text, &fromJSON)
		}
		judge(s, stack.Validate(), stack, fromJSON, err == nil)

		var got lspping.Message // ReversePath checks nothing, so a needless refusal shows too
		wire, err := (&lspping.Message{TLVs: []lspping.TLV{lspping.ReversePath(stack)}}).Append(nil)
		if err == nil {
			got, err = lspping.Parse(wire)
		}
		fromWire, malformed := lspping.FindReversePath(&got)
		return judge(s, stack.Validate(), stack, fromWire, err == nil && malformed == nil)
	})
}

// link sets only the fields of one form.
func (s source) link() lspping.Interface {
	i := lspping.Interface{Router: s.addr(), Address: pick(s, s.addr(), netip.Addr{})}
	if !i.Address.IsValid() {
		i.Index = number[uint32](s, 32)
	}
	if !i.Router.IsValid() {
		i.EgressIndex = number[uint32](s, 32)
	}
	return i
}

func (s source) downstream() lspping.Downstream {
	d := lspping.Downstream{
		Legacy: s.flag(), MTU: number[uint16](s, 16), Flags: number[lspping.DownstreamFlags](s, 8), Interface: s.link(),
		Multipath: pick(s, lspping.Multipath{}, lspping.Multipath{Type: number[lspping.MultipathType](s, 4), Information: []byte(s.opaque())}),
		Labels: list(s, 2, func(s source) lspping.DownstreamLabel {
			return lspping.DownstreamLabel{Label: s.label(), Class: s.class(), Protocol: number[lspping.Protocol](s, 8)}
		}),
	}
	if !d.Legacy {
		d.Result.Code = number[lspping.ReturnCode](s, 8)
		d.Changes = list(s, 2, func(s source) lspping.FECChange {
			return lspping.FECChange{Pop: s.flag(), Peer: s.addr(), FEC: pick(s, s.fec(), nil)}
		})
	}
	return d
}

func (s source) raw() lspping.RawTLV {
	return lspping.RawTLV{Type: 100 + number[lspping.TLVType](s, 8), Value: []byte(s.opaque())}
}

func (s source) tlv() lspping.TLV {
	return pick[lspping.TLV](s,
		s.downstream(), lspping.Arrival{Interface: s.link(), Labels: list(s, 2, source.entry)},
		lspping.FECStack(list(s, 2, source.fec)), lspping.BFDReversePath(list(s, 1, source.fec)),
		s.raw(), lspping.ErroredTLVs(list(s, 2, source.raw)), lspping.Pad{Action: lspping.PadCopy, Filler: []byte(s.opaque())},
		lspping.SourceID(s.node()), lspping.DestinationID(s.node()), number[lspping.Vendor](s, 32),
		number[lspping.ReplyTOS](s, 8), number[lspping.BFDDiscriminator](s, 32), nil)
}

func TestAnyEchoMessageFailsOrReadsBack(t *testing.T) {
	check(t, func(s source) bool {
		m := lspping.Message{Type: number[lspping.MessageType](s, 8), Flags: number[lspping.Flags](s, 16), TLVs: list(s, 2, source.tlv)}
		wire, err := m.Append(nil)
		if err != nil {
			return false
		}
		if got, err := lspping.Parse(wire); err != nil || !reflect.DeepEqual(got, m) {
			s.Fatalf("%+v became %+v, %v", m, got, err)
		}
		return true
	})
}

func TestRawTLVOfAnyTypeFailsOrParses(t *testing.T) {
	for typ := range 1 << 16 {
		m := lspping.Message{TLVs: []lspping.TLV{lspping.RawTLV{Type: lspping.TLVType(typ)}, lspping.RawTLV{Type: lspping.TLVType(typ), Value: []byte{1, 2, 3, 4, 5}}}}
		if wire, err := m.Append(nil); err == nil {
			if _, err := lspping.Parse(wire); err != nil {
				t.Error(err)
			}
		}
	}
}

func TestAddressesThatNoMaskHoldsBecomeRanges(t *testing.T) {
	var addresses []netip.Addr
	for a := range strings.FieldsSeq("127.9.0.7 127.0.0.3 127.0.0.1 127.0.0.2 127.0.0.2") {
		addresses = append(addresses, netip.MustParseAddr(a))
	}
	want := lspping.Multipath{Type: lspping.AddressRanges, Information: []byte{127, 0, 0, 1, 127, 0, 0, 3, 127, 9, 0, 7, 127, 9, 0, 7}}
	if got := lspping.MaskOf(addresses); !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestAnyMultipathFailsOrHoldsItsSet(t *testing.T) {
	check(t, func(s source) bool {
		addresses, labels := list(s, 3, source.addr), list(s, 3, source.label)
		sections := lspping.MultipathSections{Addresses: lspping.MaskOf(addresses), Labels: lspping.LabelMaskOf(labels), Associated: list(s, 2, source.label)}
		m := sections.Multipath()
		if m.Validate() != nil {
			return false
		}
		got, ok := m.Sections()
		if !ok || !reflect.DeepEqual(got, sections) ||
			slices.ContainsFunc(addresses, func(a netip.Addr) bool { return !m.Has(a) }) ||
			slices.ContainsFunc(labels, func(l mpls.Label) bool { return !m.HasLabel(l) }) {
			s.Fatalf("%v and %v became %+v", addresses, labels, got)
		}
		return true
	})
}
