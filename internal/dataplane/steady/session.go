package steady

import (
	"net/netip"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/dataplane/link"
)

// A Slot is a session's place in the engine. Zero is none.
type Slot uint16

// A Session is what the engine is given to send.
type Session struct {
	*bfd.Steady
	Counters bfd.Counters
	Exit     link.Exit
	// From and To are the ends of UDP that the kernel routes.
	From, To netip.AddrPort
	// Frames has the control packet and any CV packet, from their network headers on.
	Frames   [2][]byte
	Protocol frame.Protocol
}

// An Arrival is a packet that the loop has accepted, and that the peer will repeat.
type Arrival struct {
	Interface int
	CV        bool
	// Frame starts at the network header, and ends with the BFD packet or its TLV.
	Frame []byte
	// Labelled says that Frame starts with labels.
	Labelled bool
	// Packet is the BFD packet.
	Packet []byte
}
