package tlv_test

import (
	"bytes"
	"slices"
	"testing"

	"github.com/lspoam/lspoam/internal/test/wiretest"
	"github.com/lspoam/lspoam/internal/tlv"
)

func TestOnlyZerosAfterAShortEchoMessageAreLinkPadding(t *testing.T) {
	header := append(wiretest.Hex("0001 0000 02 04 03 01"), make([]byte, 24)...)
	for tail, want := range map[string]string{
		"": "", "0000": "", "0000 0000 0000": "", "8001 0000 0000": "8001 0000",
		"0001": "0001", "0000 0000 0001": "0000 0000 0001", "8001 0002 0000": "8001 0002 0000",
		"0001 000c 0000": "0001 000c 0000", "000f 0004 00000000 0000": "000f 0004 00000000 0000",
	} {
		got := tlv.TrimLinkPadding(slices.Concat(header, wiretest.Hex(tail)))
		if !bytes.Equal(got, slices.Concat(header, wiretest.Hex(want))) {
			t.Errorf("%s: %x", tail, got)
		}
	}
	if got := tlv.TrimLinkPadding(header[:30]); len(got) != 30 {
		t.Errorf("a header that is cut short: %x", got)
	}
}
