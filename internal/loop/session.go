package loop

import (
	"net/netip"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/drop"
	"github.com/lspoam/lspoam/internal/frame"
	"github.com/lspoam/lspoam/internal/multimap"
	"github.com/lspoam/lspoam/mpls"
)

// A Route is how a packet leaves the node.
type Route struct {
	Port     *Port
	To       netip.AddrPort
	Template frame.Template
}

// A Transport is how a session's packets come and go.
type Transport struct {
	Route
	// GACh says that they come on the G-ACh and not in UDP, under the label In.
	GACh bool
	In   mpls.Label // implicit null stands for every null label
}

// A wire is the loop's data for one session.
type wire struct {
	Transport
	source   netip.Addr // of the last valid packet
	sendErr  error
	lastDrop drop.Reason
}

type entry = bfd.Entry[wire]

// A Status is a snapshot of a session.
type Status struct {
	bfd.Status
	// Gone says that the session has left the loop.
	Gone bool
	// SendErr is the outcome of its last send.
	SendErr error
	// LastDrop is why the last packet for it was dropped, if it was.
	LastDrop drop.Reason
}

func statusOf(e *entry) Status {
	return Status{Status: e.Status(), Gone: e.Gone(), SendErr: e.Data.sendErr, LastDrop: e.Data.lastDrop}
}

// host keeps the methods of bfd.Host off the Loop, whose own are for other goroutines.
type host struct{ *Loop }

func (h host) Send(e *entry, packet []byte) {
	h.sent++
	e.Data.Port.enqueue(&e.Data, packet, h.options.Drops)
}

func (h host) Report(e *entry) bool {
	if e.Gone() && e.Data.GACh {
		multimap.Remove(h.channels, e.Data.In, e)
	}
	select {
	case h.changes <- statusOf(e):
		return true
	default:
		return false
	}
}
