package tlv

import (
	"bytes"
	"encoding/binary"
)

const (
	echoHeaderLen = 32
	// shortestUnpadded is what Ethernet's least payload of 46 bytes leaves after one label and the ACH.
	shortestUnpadded = 46 - 4 - 4
)

// TrimLinkPadding returns an echo message without the zeros that Ethernet adds to a short frame.
// It is for a message on the G-ACh, whose length no header gives. It takes zeros only from where
// a TLV would start, and only from a message that is short enough to need them.
func TrimLinkPadding(message []byte) []byte {
	for end := echoHeaderLen; end < min(shortestUnpadded, len(message)); {
		if len(bytes.TrimLeft(message[end:], "\x00")) == 0 {
			return message[:end]
		}
		if len(message)-end < HeaderLen {
			break
		}
		end += HeaderLen + Padded(int(binary.BigEndian.Uint16(message[end+2:])))
	}
	return message
}
