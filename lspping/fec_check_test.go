package lspping

import (
	"bytes"
	"net/netip"
	"testing"
)

func TestAFECIsWrittenWithoutTheZoneOfItsAddresses(t *testing.T) {
	write := func(address string) []byte {
		a := netip.MustParseAddr(address)
		m := Message{TLVs: []TLV{FECStack{
			AdjacencySID{Local: a, Remote: a}, RSVP{Endpoint: a, ExtendedTunnel: a, Sender: a},
			PWID{Src: a, Dst: a}, GeneralizedPW{Src: a, Dst: a},
		}}}
		b, err := m.Append(nil)
		if err != nil {
			t.Fatal(err)
		}
		return b
	}
	if got, want := write("fe80::1%eth0"), write("fe80::1"); !bytes.Equal(got, want) {
		t.Errorf("got %x, want %x", got, want)
	}
}
