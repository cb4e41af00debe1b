package mpls

import (
	"encoding/binary"
	"fmt"
)

// A Channel is the channel type of an Associated Channel Header.
type Channel uint16

// Channel types.
const (
	ChannelBFD          Channel = 0x0007 // RFC 5885
	ChannelSBFD         Channel = 0x0008 // RFC 7885
	ChannelDirectLoss   Channel = 0x000a // RFC 6374
	ChannelInferredLoss Channel = 0x000b // RFC 6374
	ChannelDelay        Channel = 0x000c // RFC 6374
	ChannelIPv4         Channel = 0x0021 // RFC 4385
	ChannelCC           Channel = 0x0022 // RFC 6428
	ChannelCV           Channel = 0x0023 // RFC 6428
	ChannelEcho         Channel = 0x0025 // RFC 6426: LSP Ping without IP
	ChannelIPv6         Channel = 0x0057 // RFC 4385
	ChannelFault        Channel = 0x0058 // RFC 6427
)

var channelNames = map[Channel]string{
	ChannelBFD: "bfd", ChannelSBFD: "sbfd", ChannelDirectLoss: "direct-loss", ChannelInferredLoss: "inferred-loss", ChannelDelay: "delay",
	ChannelIPv4: "ipv4", ChannelCC: "cc", ChannelCV: "cv", ChannelEcho: "on-demand-cv", ChannelIPv6: "ipv6", ChannelFault: "fault",
}

func (c Channel) String() string {
	if name, ok := channelNames[c]; ok {
		return name
	}
	return fmt.Sprintf("channel 0x%04x", uint16(c))
}

// achFirstByte is the nibble 0001 and version 0.
const achFirstByte = 0x10

var errNoACH = fmt.Errorf("%w: no associated channel header of version 0", ErrMalformed)

// AppendACH appends an Associated Channel Header (RFC 5586 section 2.1) to b.
func AppendACH(b []byte, c Channel) []byte {
	return binary.BigEndian.AppendUint16(append(b, achFirstByte, 0), uint16(c))
}

// ParseACH reads an Associated Channel Header, and returns the message after it.
func ParseACH(b []byte) (Channel, []byte, error) {
	if len(b) < 4 || b[0] != achFirstByte {
		return 0, nil, errNoACH
	}
	return Channel(binary.BigEndian.Uint16(b[2:])), b[4:], nil
}
