package frame

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"

	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/test/wiretest"
)

// messagesOf appends the messages of a frame to all.
func messagesOf(p *Parsed, f *Frame, all [][]byte) ([][]byte, drop.Reason) {
	reason := p.Parse(f)
	if reason != drop.None {
		return all, reason
	}
	for all = append(all, p.Message); p.HasNext(); all = append(all, p.Message) {
		p.Next()
	}
	return all, drop.None
}

func TestMergedDatagramsAreParted(t *testing.T) {
	plain := func(my string) []byte {
		return wiretest.Hex("20c00318 000000" + my + "00000009 000f4240 000f4240 00000000")
	}
	keyed := func(my string) []byte {
		return append(wiretest.Hex("20c4031d"), append(plain(my)[4:], 1, 5, 1, 'a', 'b')...)
	}
	padded := func(my string) []byte { return append(plain(my), make([]byte, 301)...) }
	echo := func(handle string) []byte {
		return wiretest.Hex("00010001 01020000 000000" + handle + "00000001 00000000 00000000 00000000 00000000 0001000c 00010005 c0000202 20000000")
	}
	for name, tc := range map[string]struct {
		port     uint16
		messages [][]byte
	}{
		"one":               {3784, [][]byte{plain("01")}},
		"one that is long":  {3784, [][]byte{padded("01")}},
		"three":             {4784, [][]byte{plain("01"), plain("02"), plain("03")}},
		"the last is short": {4784, [][]byte{keyed("01"), keyed("02"), plain("03")}},
		"padded":            {3784, [][]byte{padded("01"), padded("02")}},
		"one echo request":  {3503, [][]byte{echo("01")}},
		"echo requests":     {3503, [][]byte{echo("01"), echo("02"), echo("03")}},
	} {
		for from, to := range map[string]string{"192.0.2.1:49152": "192.0.2.2", "[2001:db8::1]:49152": "2001:db8::2"} {
			src, dst := netip.MustParseAddrPort(from), netip.AddrPortFrom(netip.MustParseAddr(to), tc.port)
			payload := slices.Concat(tc.messages...)
			packet, first := wiretest.UDP(from, dst.String(), payload), wiretest.UDP(from, dst.String(), tc.messages[0])
			datagram := packet[len(packet)-udpHeaderLen-len(payload):]
			whole := binary.BigEndian.Uint16(datagram[6:])
			for form, field := range map[string]uint16{
				"GRO":         ^checksum(pseudoHeader(append(src.Addr().AsSlice(), dst.Addr().AsSlice()...), len(datagram))),
				"rx-gro-list": binary.BigEndian.Uint16(first[len(first)-len(tc.messages[0])-2:]),
				"not merged":  whole,
			} {
				binary.BigEndian.PutUint16(datagram[6:], field)
				want := tc.messages
				if field == whole {
					want = [][]byte{payload}
				}
				frames := []Frame{{Data: wiretest.Under("000641ff", packet), Protocol: MPLS, Unsummed: form == "GRO"}}
				if tc.port != 3503 {
					frames = append(frames, Frame{Data: datagram, Protocol: TappedBFD, Peer: src, Local: dst})
				}
				for _, f := range frames {
					var p Parsed
					got, reason := messagesOf(&p, &f, nil)
					if !slices.EqualFunc(got, want, bytes.Equal) {
						t.Errorf("%s from %s, %s, protocol %d: %v, %x", name, from, form, f.Protocol, reason, got)
					}
					if n := testing.AllocsPerRun(3, func() { _, _ = messagesOf(&p, &f, got[:0]) }); n != 0 {
						t.Errorf("%s: %v allocations", name, n)
					}
				}
			}
		}
	}
}
