package loop

import (
	"cmp"
	"net/netip"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/dataplane/steady"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/mpls"
)

// A Route is how a packet leaves the node.
type Route struct {
	Port     *Port      // nil while a peer's interface does not exist
	From     netip.Addr // toward a peer
	To       netip.AddrPort
	MAC      path.MAC // if To is not valid
	Template frame.Template
}

// Send sends one message at once. It is for a route that the loop does not hold.
func (r Route) Send(message []byte, o link.Options) error {
	return r.Port.Link.SendOne(frame.Frame{Data: r.Template.Fill(message), Protocol: r.Template.Protocol(), Peer: r.To, MAC: r.MAC}, o)
}

// A Transport is how a session's packets come and go.
type Transport struct {
	Route
	// Kind is the form that they must have.
	Kind frame.Kind
	// Bound says that they must come on In, which can then stand for a discriminator.
	Bound bool
	// GTSM says that their IP TTL must be 255 (RFC 5885 section 3.2).
	GTSM bool
	// Provisioned says that the peer's discriminator is learned from them.
	Provisioned bool
	// Asked says that another node asked for the session.
	Asked bool
	// FixedRemote says that it is configured instead.
	FixedRemote bool
	// AnyChannel says that CC may also come on the channel type 0x0007, and Heard in which form it last came.
	AnyChannel bool
	Heard      path.Channel
	In
	// Serial tells the session from an earlier one with its discriminator.
	Serial uint64

	peering *peering // nil on a path
}

// takes reports whether a packet has a form that the session accepts.
func (w *wire) takes(a *arrival) bool {
	return w.Kind == a.Kind || w.AnyChannel && w.verifier == nil && w.Kind == frame.BFDOnGACh && a.Kind == frame.BFDOnACH
}

// In is where packets arrive.
type In struct {
	// Label is implicit null for every null label.
	Label mpls.Label
	L2TP  uint32
	// Link is set for a section, and for an L2TPv3 session.
	Link *Port
}

// A channel is an In as a key: one word, since that makes a map fastest.
type channel uint64

// noChannel is one that no session has.
const noChannel = ^channel(0)

// channelOf takes a label or a session ID, and a link unless it counts on all.
func channelOf[T mpls.Label | uint32](id T, link *Port) channel {
	if link == nil {
		return channel(id)
	}
	return link.number<<32 | channel(id)
}

func (in *In) channel() channel { return channelOf(cmp.Or(in.L2TP, uint32(in.Label)), in.Link) }

// A wire is the loop's data for one session.
type wire struct {
	Transport
	verifier       *verifier  // nil without CV
	source         netip.Addr // of the last valid packet; before that none, or the one of ExpectFrom
	sendErr        error
	discard        standingDiscard
	sent, received packetHistory
	grant          grant
	recording      recordingPhase
	handover       handover
}

type entry = bfd.Entry[wire]

// A Status is a snapshot of a session.
type Status struct {
	bfd.Status
	// Gone says that the session has left the loop.
	Gone bool
	// SendErr is the outcome of its last send.
	SendErr error
	// Discard is why its peer's packets are being dropped, if they are.
	Discard drop.Discard
	Serial  uint64
	Heard   path.Channel
	// Cause is what was wrong with the packets that make it Misconnected.
	Cause drop.Reason
	// ReceivedMEP is from the last CV packet. While it is Misconnected, only a wrong one counts.
	ReceivedMEP mpls.MEPID
	Recent      Recent
	// InKernel says that the kernel engine moves its packets. If not, Refusal says why.
	InKernel bool
	Refusal  steady.Refusal
}

func (l *Loop) statusOf(e *entry) Status {
	s := Status{Status: e.Status(), Gone: e.Gone(), SendErr: e.Data.sendErr, Serial: e.Data.Serial, Heard: e.Data.Heard}
	if d := &e.Data.discard; d.reason != drop.None {
		s.Discard = drop.Discard{Value: d.value, Reason: d.reason}
	}
	s.InKernel, s.Refusal = e.Delegated(), l.whyInLoop(e)
	s.Recent = Recent{e.Data.sent, e.Data.received, uint32(l.now >> stampShift)}
	if v := e.Data.verifier; v != nil {
		s.Cause = v.cause
		s.ReceivedMEP, _ = mpls.ParseSourceMEP(v.received) // nil if there was none
	}
	return s
}

// host keeps the methods of bfd.Host off the Loop, whose own are for other goroutines.
type host struct{ *Loop }

func (h host) Send(e *entry, packet []byte) {
	h.work.Packets++
	switch {
	case e.State() == bfd.Up:
		e.Data.sent.add(h.now, packet)
	case e.State() != bfd.AdminDown:
		if len(h.changes) > changeQueue/2 {
			h.reportDown(e)
		}
		h.claimUnmatched(e, bfd.Discriminator(wordAt(packet, yourAt)))
	case h.isMuted(e):
		return
	}
	if e.Data.recording != awaitingDown || e.State() != bfd.Up {
		h.recordSent(e, &e.Data.Template, packet, nil)
	}
	e.Data.enqueue(&e.Data, &e.Data.Template, packet, h.options.Drops)
}

func (h host) SendCV(e *entry, packet []byte) {
	h.work.Packets++
	v := e.Data.verifier
	if e.State() != bfd.Up {
		h.recordSent(e, &v.template, packet, v.own)
	}
	h.scratch = append(append(h.scratch[:0], packet...), v.own...)
	e.Data.enqueue(&e.Data, &v.template, h.scratch, h.options.Drops)
}

func (h host) Report(e *entry) bool {
	h.reportDown(e)
	if e.Gone() || e.State() != bfd.Up {
		h.grants.remove(e)
	}
	h.noticeDown(e)
	if e.Gone() {
		h.recorder.close(h.recorder.open[e])
		h.stopAdminDown(e)
		h.unlist(e)
		delete(h.farAddresses, e)
	} else if e.Mode() == bfd.Initiator && e.State() == bfd.Down { // it sends nothing as it goes Down
		h.claimUnmatched(e, e.Remote())
	}
	select {
	case h.changes <- h.statusOf(e):
		e.Data.discard.unreported = false
		return true
	default:
		return false
	}
}
