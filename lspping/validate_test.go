package lspping

import (
	"bytes"
	"slices"
	"testing"

	"github.com/lspoam/lspoam/internal/test/wiretest"
	"github.com/lspoam/lspoam/mpls"
)

func TestInspectSortsOutUnknownTLVs(t *testing.T) {
	const unknownFEC = "0001 0008 0063 0004 01020304"
	for _, tc := range []struct {
		name, tlvs string
		code       ReturnCode
		errored    string
	}{
		{"plain", ldpStack, 0, ""},
		{"optional TLV", ldpStack + "8000 0000", 0, ""},
		{"TLV that the caller knows", ldpStack + "001b 0000", 0, ""},
		{"mandatory TLV", "7fff 0001 aa000000" + ldpStack + "8000 0000", NotUnderstood, "7fff 0001 aa000000"},
		{"mandatory FEC", unknownFEC, NotUnderstood, unknownFEC},
		{"optional FEC", "0001 0010 8000 0000 0001 0005 c0000202 20000000", 0, ""},
		{"only an optional FEC", "0001 0004 8000 0000", Malformed, ""},
		{"no FEC stack", "", Malformed, ""},
		{"empty FEC stack", "0001 0000", Malformed, ""},
		{"two sources", ldpStack + "000d 0008 00000000 00000001 000d 0008 00000000 00000002", Malformed, ""},
	} {
		m, err := Parse(wiretest.Hex(requestHeader + tc.tlvs))
		if err != nil {
			t.Fatal(tc.name, err)
		}
		code, errored := Inspect(&m, 27)
		if got := errored.appendValue(nil); code != tc.code || !bytes.Equal(got, wiretest.Hex(tc.errored)) {
			t.Errorf("%s: %v, errored %x", tc.name, code, got)
		}
	}
}

type bindings map[string][]mpls.Label

func (b bindings) Labels(f FEC) []mpls.Label { return b[f.String()] }

func (b bindings) Terminates(l mpls.Label) bool {
	for _, labels := range b {
		if slices.Contains(labels, l) {
			return true
		}
	}
	return false
}

func TestValidateFollowsSection44(t *testing.T) {
	const (
		plain    = "ldp:192.0.2.1/32"
		popped   = "ldp:192.0.2.2/32"
		explicit = "ldp:192.0.2.3/32"
		unbound  = "ldp:192.0.2.4/32"
		vpn      = "vpn:rd=1:1,prefix=10.0.0.0/8"
	)
	b := bindings{plain: {100}, popped: {mpls.ImplicitNull}, explicit: {mpls.ExplicitNull}, vpn: {500}}
	type labels = []mpls.Label
	for _, tc := range []struct {
		fecs   string
		labels labels
		want   Result
	}{
		{plain, labels{100}, Result{Egress, 1}},
		{plain, labels{1, 100}, Result{Egress, 1}},
		{plain, labels{100, 7, 98765}, Result{Egress, 1}},
		{plain, labels{500}, Result{WrongLabel, 1}},
		{plain, nil, Result{WrongLabel, 1}},
		{plain, labels{999}, Result{NoLabelEntry, 1}},
		{plain, labels{999, 100}, Result{NoLabelEntry, 2}},
		{unbound, labels{100}, Result{NoMapping, 1}},
		{popped, nil, Result{Egress, 1}},
		{popped, labels{0}, Result{Egress, 1}},
		{explicit, labels{0}, Result{Egress, 1}},
		{explicit, labels{2}, Result{Egress, 1}},
		{explicit, nil, Result{WrongLabel, 1}},
		{vpn, labels{100, 500}, Result{Egress, 1}},
		{plain + "+" + vpn, labels{100, 500}, Result{Egress, 2}},
		{popped + "+" + vpn, labels{500}, Result{Egress, 1}},
		{plain + "+" + popped, labels{100}, Result{Egress, 2}},
		{unbound + "+" + vpn, labels{100, 500}, Result{NoMapping, 2}},
		{plain + "+" + vpn, labels{500, 100}, Result{WrongLabel, 1}},
		{plain + "+nil:0", labels{100, 0}, Result{Egress, 2}},
		{plain + "+nil:0", labels{100, 500}, Result{WrongLabel, 1}},
		{"nil:0", labels{100}, Result{Egress, 1}},
		{"nil:0+" + unbound, labels{100}, Result{Egress, 1}},
	} {
		var stack mpls.Stack
		for _, l := range tc.labels {
			stack = append(stack, mpls.Entry{Label: l})
		}
		if got := Validate(mustFECs(t, tc.fecs), stack, b); got != tc.want {
			t.Errorf("%s under %v: %v, want %v", tc.fecs, tc.labels, got, tc.want)
		}
	}
}
