package frame

import (
	"encoding/binary"

	"github.com/lspoam/lspoam/internal/model/drop"
)

// With UDP GRO, the kernel merges the datagrams of one flow under a single UDP header. A
// sender on this machine can pass them on in that form too. The kernel parts them again for
// a UDP socket, but not for a raw or a packet socket, which it does not even tell their
// length. All but the last have the same length, so the first message gives it.

// takePayload checks a datagram's checksum, and sets Message. addresses is the sum of
// the two in its IP header.
func (p *Parsed) takePayload(datagram []byte, addresses uint64) drop.Reason {
	payload, pseudo := datagram[udpHeaderLen:], addresses+protoUDP+uint64(len(datagram))
	// The kernel leaves only the pseudo-header's sum in a datagram that it has checked and
	// merged, and in one that passed no network card, as on a veth.
	unfinished := p.unsummed || p.Routed && p.Checksum == ^checksum(pseudo)
	if !unfinished && (p.Checksum == 0 && p.Src.Addr().Is4() || checksum(sum(pseudo, datagram)) == 0) {
		p.Message = payload
		return drop.None
	}
	first := firstMessageLen(p.Kind, payload)
	// With rx-gro-list, the checksum is still that of the first datagram.
	if !unfinished && (first == len(payload) || !isChecksumOf(datagram[:udpHeaderLen+first], addresses)) {
		return drop.UDPChecksum
	}
	p.Message, p.merged = payload[:first], uint16(len(payload)-first)
	return drop.None
}

// isChecksumOf ignores the length field of the UDP header, which covers more than datagram.
func isChecksumOf(datagram []byte, addresses uint64) bool {
	const lengthAt, checksumAt = 4, 6
	lengths := 2 * uint64(len(datagram)) // in the pseudo-header and in the header
	return checksum(sum(sum(addresses+protoUDP+lengths, datagram[:lengthAt]), datagram[checksumAt:])) == 0
}

// HasNext reports whether the kernel has merged another datagram into the frame.
func (p *Parsed) HasNext() bool { return p.merged > 0 }

// Next makes that datagram the Message. It has the same headers.
func (p *Parsed) Next() {
	end, n := len(p.Message), min(uint16(len(p.Message)), p.merged)
	p.Message, p.merged = p.Message[end:end+int(n)], p.merged-n
}

// firstMessageLen returns len(b) unless a second message follows the first.
func firstMessageLen(kind Kind, b []byte) int {
	if kind == Echo {
		return firstEchoLen(b)
	}
	return firstBFDLen(b)
}

// firstBFDLen includes the packet's padding, which is all zeros.
func firstBFDLen(b []byte) int {
	const minLen, lengthAt, version = 24, 3, 1
	if len(b) < 2*minLen || b[lengthAt] < minLen {
		return len(b)
	}
	n := int(b[lengthAt])
	for n < len(b) && b[n] == 0 {
		n++
	}
	if len(b)-n < minLen || b[n]>>5 != version {
		return len(b)
	}
	return n
}

// firstEchoLen walks the TLVs (RFC 8029 section 3). The version and flags of the next
// message read as a Target FEC Stack that is too short for any FEC.
func firstEchoLen(b []byte) int {
	const headerLen, tlvHeaderLen, version, allFlags = 32, 4, 1, 7
	for n := headerLen; len(b)-n >= headerLen; {
		kind, length := binary.BigEndian.Uint16(b[n:]), int(binary.BigEndian.Uint16(b[n+2:]))
		if kind == version && length <= allFlags {
			return n
		}
		n += tlvHeaderLen + (length+3)&^3
	}
	return len(b)
}
