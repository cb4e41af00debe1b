// Package link moves frames in batches: on an interface, in UDP or IP
// datagrams, or through the kernel's routing.
package link

import (
	"errors"
	"net/netip"

	"github.com/lspoam/lspoam/internal/dataplane/frame"
)

// BatchSize is the most frames that one call moves.
const BatchSize = 64

// ErrUnresolved means that a next hop's Ethernet address is not known yet.
var ErrUnresolved = errors.New("the next hop does not answer ARP or neighbour discovery")

// Options say how a single frame is sent. Only a routed frame takes the IP header fields from here.
type Options struct {
	TOS         uint8
	RouterAlert bool
	// WithTraffic has the frame wait in an interface's queue as user traffic does, and not go
	// ahead of it. A loss or delay message would otherwise miss what it measures.
	WithTraffic bool
	// DontFragment has a UDP link refuse a frame that the kernel would send in fragments
	// (RFC 4023 section 5.1). Nothing that a session needs sets it, so no MTU takes one Down.
	DontFragment bool
}

// A Link sends and receives frames. No method blocks. Receive and Send belong
// to one goroutine; the others are safe for concurrent use.
type Link interface {
	// Receive returns frames that have arrived, in the link's own buffers, which
	// the next call reuses. Fewer than BatchSize means that no more are queued.
	// A frame that was too long for its buffer has no Data.
	Receive() []frame.Frame

	// Send sends up to BatchSize frames, and sets errs[i] to the outcome of
	// frames[i]. It keeps neither slice.
	Send(frames []frame.Frame, errs []error)

	// SendOne sends a frame outside the batches.
	SendOne(f frame.Frame, o Options) error

	// Track keeps a next hop reachable, until as many calls of Untrack.
	Track(nextHop netip.Addr)
	Untrack(nextHop netip.Addr)

	// Port returns the UDP port that it listens on, or zero.
	Port() uint16

	// Overflows counts the frames that arrived while the receive queue was full.
	Overflows() uint64
}
