package frame

import "encoding/binary"

// sum adds b to a one's complement sum (RFC 1071) that is not yet folded.
func sum(acc uint64, b []byte) uint64 {
	for ; len(b) >= 4; b = b[4:] {
		acc += uint64(binary.BigEndian.Uint32(b))
	}
	var tail [4]byte
	copy(tail[:], b)
	return acc + uint64(binary.BigEndian.Uint32(tail[:]))
}

// checksum is zero over data that holds its own correct checksum.
func checksum(acc uint64) uint16 {
	for acc > 0xffff {
		acc = acc>>16 + acc&0xffff
	}
	return ^uint16(acc)
}

// pseudoHeader sums the pseudo-header. addresses is the source and the
// destination, which adjoin in both IP versions.
func pseudoHeader(addresses []byte, udpLen int) uint64 {
	return sum(protoUDP+uint64(udpLen), addresses)
}
