package bundle

import (
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
)

// The blocks of pcapng. They are written here since gopacket's writer gives a packet no comment.
const (
	sectionBlock   = 0x0a0d0d0a
	interfaceBlock = 1
	packetBlock    = 6
)

var order = binary.BigEndian

// The Ethernet addresses are made up, and tell the direction.
var ownMAC, farMAC = []byte{2, 0, 0, 0, 0, 1}, []byte{2, 0, 0, 0, 0, 2}

// capture returns the recordings as pcapng, in order of time. Each packet's comment says whose it
// is, and how much of it is real.
func capture(all *api.ListRecordingsResponse, sessions []*api.Session) []byte {
	names := make(map[uint32]string)
	for _, s := range sessions {
		names[s.GetLocalDiscriminator()] = s.GetName() + ", "
	}
	type commented struct {
		*api.RecordedPacket
		comment string
	}
	var packets []commented
	for _, r := range all.GetRecordings() {
		for _, p := range r.GetPackets() {
			comment := fmt.Sprintf("%s; %s; %sdiscriminator %d, Down at %s", p.GetOrigin(), p.GetDirection(),
				names[r.GetLocalDiscriminator()], r.GetLocalDiscriminator(), r.GetDown().AsTime().Format("2006-01-02T15:04:05.000Z"))
			if p.GetDropped() != "" {
				comment += "; dropped: " + p.GetDropped()
			}
			packets = append(packets, commented{p, comment})
		}
	}
	slices.SortStableFunc(packets, func(x, y commented) int { return x.GetTime().AsTime().Compare(y.GetTime().AsTime()) })

	const byteOrderMagic, majorVersion, unknownLength, ethernet = 0x1a2b3c4d, 1 << 16, 0xffffffff, 1 << 16
	out := appendBlock(nil, sectionBlock, words(byteOrderMagic, majorVersion, unknownLength, unknownLength), fmt.Sprintf(
		"The BFD packets around %d of the %d Downs since the daemon started. Passwords and digests are zeros. "+
			"Ethernet headers are made up. Each packet's comment says whether the rest is real or rebuilt.", len(all.GetRecordings()), all.GetDowns()))
	out = appendBlock(out, interfaceBlock, words(ethernet, 0), "")
	for _, p := range packets {
		frame := slices.Concat(ownMAC, farMAC)
		if p.GetDirection() == "sent" {
			frame = slices.Concat(farMAC, ownMAC)
		}
		frame = append(order.AppendUint16(frame, uint16(p.GetEthertype())), p.GetData()...)
		at, size := p.GetTime().AsTime().Round(time.Microsecond).UnixMicro(), uint32(len(frame))
		out = appendBlock(out, packetBlock, append(words(0, uint32(at>>32), uint32(at), size, size), frame...), p.comment)
	}
	return out
}

func words(values ...uint32) (b []byte) {
	for _, v := range values {
		b = order.AppendUint32(b, v)
	}
	return b
}

func padded(b []byte) []byte { return append(b, make([]byte, -len(b)&3)...) }

func appendBlock(b []byte, kind uint32, body []byte, comment string) []byte {
	const commentOption, endOfOptions, framing = 1 << 16, 0, 12
	body = padded(body)
	if comment != "" {
		body = append(order.AppendUint32(body, commentOption|uint32(len(comment))), comment...)
		body = order.AppendUint32(padded(body), endOfOptions)
	}
	length := uint32(len(body) + framing)
	return order.AppendUint32(append(append(b, words(kind, length)...), body...), length)
}
