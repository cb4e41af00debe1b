package vccv

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/lspoam/lspoam/internal/test/wiretest"
)

func TestAdvertisementsMatchTheRFCs(t *testing.T) {
	c, targets := Capabilities{ControlWord | TTL, LSPPing | BFDACH | SBFDACH}, Targets{0x01020304, 0xfffffffe}
	ldp, avp, list := wiretest.Hex("0c 04 05 92"), wiretest.Hex("0008 0000 0060 05 92"), wiretest.Hex("000e 0000 0066 01020304 fffffffe")
	gotList, _ := targets.AppendAVP(nil)
	if !bytes.Equal(c.AppendLDP(nil), ldp) || !bytes.Equal(c.AppendAVP(nil), avp) || !bytes.Equal(gotList, list) {
		t.Errorf("%x, %x, %x", c.AppendLDP(nil), c.AppendAVP(nil), gotList)
	}
	fromLDP, _ := ParseLDP(append(ldp, 1))
	fromAVP, _ := ParseAVP(wiretest.Hex("bc08 0000 0060 05 92 ff")) // with M and the reserved bits
	if got, _ := ParseTargetsAVP(append(list, 1)); fromLDP != c || fromAVP != c || !slices.Equal(got, targets) {
		t.Errorf("%v, %v, %v", fromLDP, fromAVP, got)
	}
	for n := range list {
		_, ldpErr := ParseLDP(ldp[:min(n, 3)])
		_, avpErr := ParseAVP(avp[:min(n, 7)])
		if _, err := ParseTargetsAVP(list[:n]); !errors.Is(err, ErrMalformed) || !errors.Is(ldpErr, ErrMalformed) || !errors.Is(avpErr, ErrMalformed) {
			t.Errorf("%d bytes: %v, %v, %v", n, err, ldpErr, avpErr)
		}
	}
}

func TestBadAdvertisementsAreRefused(t *testing.T) {
	for wire, want := range map[string]error{
		"0006 0000 0066": ErrMalformed, "0009 0000 0066 010203": ErrMalformed, "000a 0009 0066 01020304": ErrMalformed,
		"000a 0000 0060 01020304": ErrMalformed, "0002 0000 0066 01020304": ErrMalformed, "400a 0000 0066 01020304": ErrHidden,
	} {
		if _, err := ParseTargetsAVP(wiretest.Hex(wire)); !errors.Is(err, want) {
			t.Errorf("%s: %v", wire, err)
		}
	}
	for _, n := range []int{0, 255} {
		if _, err := make(Targets, n).AppendAVP(nil); err == nil {
			t.Errorf("%d discriminators fit", n)
		}
	}
}

func TestSelectionFollowsThePrecedenceRules(t *testing.T) {
	cw, bare, l2tp := Pseudowire{ControlWord: true}, Pseudowire{}, Pseudowire{L2TP: true}
	for _, c := range []struct {
		pw        Pseudowire
		peer      Capabilities
		cc        CC
		bfd, sbfd CV
	}{
		{cw, Capabilities{0x07, 0xff}, 0x01, 0x20, 0x40},
		{cw, Capabilities{0x06, 0x9c}, 0x02, 0x10, 0x80},
		{cw, Capabilities{0x04, 0x0c}, 0x04, 0x08, 0},
		{cw, Capabilities{0x03, 0x02}, 0x01, 0, 0},
		{Pseudowire{ControlWord: true, SignalsStatus: true}, Capabilities{0x01, 0x2c}, 0x01, 0x04, 0},
		{bare, Capabilities{0x0e, 0xb4}, 0x08, 0x20, 0x80},
		{bare, Capabilities{0x07, 0xb4}, 0x02, 0x04, 0},
		{bare, Capabilities{0x04, 0xc0}, 0x04, 0, 0x40},
		{l2tp, Capabilities{0xff, 0x94}, 0x01, 0x10, 0x80},
	} {
		s, err := c.pw.Select(c.pw.Possible(), c.peer)
		bfd, bfdErr := s.BFD()
		sbfd, sbfdErr := s.SBFD()
		if err != nil || s.CC != c.cc || bfd != c.bfd || sbfd != c.sbfd || errors.Is(bfdErr, ErrNothingCommon) != (bfd == 0) || errors.Is(sbfdErr, ErrNothingCommon) != (sbfd == 0) {
			t.Errorf("%+v: %v, %v, %v, %v", c, err, s.CC, bfd, sbfd)
		}
	}
}

func TestBothEndsSelectTheSame(t *testing.T) {
	for _, pw := range []Pseudowire{{}, {ControlWord: true}, {L2TP: true}} {
		possible := pw.Possible()
		for n := range 1 << 16 {
			x := Capabilities{CC(n) & possible.CC, CV(n>>8) & possible.CV}
			y := Capabilities{CC(n>>4) & possible.CC, CV(n*37) & possible.CV}
			a, errA := pw.Select(x, y)
			b, errB := pw.Select(y, x)
			if (errA == nil) != (x.CC&y.CC != 0) || (errA == nil) != (errB == nil) || a.CC != b.CC || a.Common() != b.Common() {
				t.Fatalf("%+v, %+v", a, b)
			}
		}
	}
}

func TestErrorsNameBothSidesOrTheForbiddenType(t *testing.T) {
	cw := Pseudowire{ControlWord: true}
	_, err := cw.Select(Capabilities{ControlWord, BFDACH}, Capabilities{RouterAlert | 0x10, 0})
	if want := "this end has CC [control-word] and CV [bfd-ach]; the peer has CC [router-alert, 0x10] and CV [none]"; !errors.Is(err, ErrNothingCommon) || !strings.HasSuffix(err.Error(), want) {
		t.Error(err)
	}
	for _, c := range []struct {
		pw          Pseudowire
		local, peer Capabilities
	}{
		{cw, Capabilities{CC: GAL}, Capabilities{}},
		{cw, cw.Possible(), Capabilities{CC: GAL | TTL}},
		{Pseudowire{}, Capabilities{CC: ControlWord}, Capabilities{}},
		{Pseudowire{}, Capabilities{CC: GAL}, Capabilities{CC: GAL | ControlWord}},
		{Pseudowire{L2TP: true}, Capabilities{CC: TTL}, Capabilities{}},
		{Pseudowire{L2TP: true}, Capabilities{ControlWord, LSPPing}, Capabilities{}},
	} {
		if _, err := c.pw.Select(c.local, c.peer); !errors.Is(err, ErrTypeError) {
			t.Errorf("%+v: %v", c, err)
		}
	}
}
