package link

import (
	"net/netip"

	"github.com/lspoam/lspoam/internal/model/path"
)

// An ExitKind is how a frame finds its way out.
type ExitKind uint8

// Kinds of exit. Zero is one that only the link itself can take.
const (
	// Framed has an Interface and both Ethernet addresses.
	Framed ExitKind = iota + 1
	// ToNeighbour is UDP, straight to its destination on an Interface.
	ToNeighbour
	// Routed is UDP that follows the routing table.
	Routed
)

// An Exit is what it takes to send a frame as a link would, without its socket.
type Exit struct {
	Kind      ExitKind
	Interface int
	From, To  path.MAC
	// Local is the socket's, for UDP. Its address is unspecified if each frame names its own.
	Local netip.AddrPort
}

// An Exiter is a Link that can tell its exits.
type Exiter interface {
	// Exit is for a frame with that Peer and MAC. It does not block.
	Exit(peer netip.AddrPort, mac path.MAC) (Exit, error)
}
