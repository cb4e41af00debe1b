package lspping

import (
	"bytes"
	"net/netip"
	"reflect"
	"slices"
	"testing"

	"github.com/lspoam/lspoam/internal/test/wiretest"
	"github.com/lspoam/lspoam/mpls"
)

func TestEntropyLabelFECMatchesRFC8012(t *testing.T) {
	const text = "nil:7+entropy:74565"
	wire := wiretest.Hex("0010 0004 00007000 0021 0004 12345000")
	stack, err := ParseFECStack(text)
	if got := stack.appendValue(nil); err != nil || !bytes.Equal(got, wire) {
		t.Errorf("%x, %v", got, err)
	}
	wire[len(wire)-1] = 0xff // MBZ is ignored on receipt
	if got, err := parseFECStack(wire); err != nil || got.String() != text || got.Bottom() != nil {
		t.Errorf("%v, %v", got, err)
	}
}

func TestLabelMaskMatchesTheExampleOfRFC8029(t *testing.T) {
	var odd []mpls.Label
	for l := mpls.Label(1153); l <= 1279; l += 2 {
		odd = append(odd, l)
	}
	m := LabelMaskOf(odd)
	if m.Type != 9 || !bytes.Equal(m.Information, wiretest.Hex("00000480 55555555 55555555 55555555 55555555")) {
		t.Errorf("%x", m)
	}
	for l := range mpls.Label(2000) {
		if m.HasLabel(l) != slices.Contains(odd, l) {
			t.Errorf("label %d", l)
		}
	}
}

func TestMultipathType10MatchesRFC8012(t *testing.T) {
	address := netip.MustParseAddr("127.0.0.1")
	want := MultipathSections{MaskOf([]netip.Addr{address}), LabelMaskOf([]mpls.Label{0x101}), []mpls.Label{0x12345}}
	m := Multipath{10, wiretest.Hex("08 0008 00 7f000000 40000000  09 0008 00 00000100 40000000  0003 0000 123450")}
	if got := want.Multipath(); !reflect.DeepEqual(got, m) {
		t.Errorf("%x", got)
	}
	if got, ok := m.Sections(); !ok || !reflect.DeepEqual(got, want) {
		t.Errorf("%x, %v", got, ok)
	}
	if !m.Has(address) || m.Has(address.Next()) || !m.HasLabel(0x101) || m.HasLabel(0x102) {
		t.Error("the sets have the wrong members")
	}
	for n := range m.Information {
		if _, ok := (Multipath{10, m.Information[:n]}).Sections(); ok {
			t.Errorf("its first %d bytes are taken", n)
		}
	}
}

func TestRequestWithType10NeedsAddressesAndNoAssociatedLabels(t *testing.T) {
	const addresses, labels, none = "02 0004 00 7f000001 ", "09 0008 00 00000100 40000000 ", "00000000 "
	for information, want := range map[string]ReturnCode{
		addresses + labels + none:             0,
		addresses + none + none:               0,
		none + labels + none:                  Malformed,
		addresses + none + "0003 0000 123450": Malformed,
		labels + labels + none:                Malformed,
		addresses:                             Malformed,
	} {
		m := Message{TLVs: []TLV{FECStack{Nil{}}, Downstream{Multipath: Multipath{10, wiretest.Hex(information)}}}}
		if got, _ := Inspect(&m); got != want {
			t.Errorf("%s: %v", information, got)
		}
	}
}
