package loop

import (
	"encoding/binary"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/mpls"
)

// maxSuspects is the most sessions that one dropped packet is recorded for.
const maxSuspects = 8

const myAt, yourAt, intervalAt = 4, 8, 12 // RFC 5880 section 4.1

// A dropped packet is read as far as it can be, whatever is wrong with it. A field that
// is missing is zero.
type dropped struct {
	*arrival
	drop.Discard
	my, your bfd.Discriminator
	interval time.Duration
}

func wordAt(b []byte, offset int) uint32 {
	if len(b) < offset+4 {
		return 0
	}
	return binary.BigEndian.Uint32(b[offset:])
}

func (l *Loop) readDropped(a *arrival, reason drop.Reason) dropped {
	d := dropped{arrival: a, Discard: drop.Discard{Reason: reason}}
	if a.Kind.IsBFD() {
		d.my, d.your = bfd.Discriminator(wordAt(a.Message, myAt)), bfd.Discriminator(wordAt(a.Message, yourAt))
		d.interval = time.Duration(wordAt(a.Message, intervalAt)) * time.Microsecond
	}
	switch reason {
	case drop.NoSession:
		d.Value = uint32(d.your)
	case drop.ForeignLabel:
		label, _, _ := l.firstForeign(a.Labels)
		d.Value = uint32(label)
	case drop.UnknownChannel:
		d.Value = uint32(a.Channel)
	case drop.TTL: // the limit that applied, since a reload may change it
		d.Value = uint32(a.session.Data.peering.minTTL)
	case drop.UDPChecksum:
		d.Value = uint32(min(a.Checksum, 1))
	}
	return d
}

// attribute finds the sessions whose peer may have sent a frame that was dropped, so that
// they can say why they hear nothing. It changes nothing else, and allocates nothing.
func (l *Loop) attribute(a *arrival, reason drop.Reason) {
	switch {
	case a.Kind == frame.Echo:
		l.reportLostReply(a, reason)
		return
	case a.Kind == frame.ChannelMessage, reason == drop.EchoQueueFull, reason == drop.NotOAM && !a.Kind.IsBFD():
		return
	case a.Kind.IsSBFD() && a.packet.Flags&bfd.Demand != 0 && reason != drop.Discarded(bfd.DiscardDemand):
		return // a request to the reflector
	}
	d := l.readDropped(a, reason)
	e := a.session
	if e == nil {
		e = l.engine.Lookup(d.your)
	}
	switch {
	case e != nil && !l.isRetired(e):
		if !a.Kind.IsSBFD() || e.Mode() == bfd.Initiator {
			l.recordDrop(e, &d)
		}
		return
	case e != nil && reason == drop.Discarded(bfd.DiscardAdminDown):
		d.Discard = drop.Discard{Value: uint32(d.your), Reason: drop.NoSession} // to any successor, it is that
	case reason == drop.NotOAM, a.Kind.IsSBFD() && a.pw == nil:
		return
	}
	if a.Routed {
		l.attributeRouted(&d)
	} else {
		l.attributeOnChannel(&d)
	}
}

func (l *Loop) recordDrop(e *entry, d *dropped) {
	discard := d.Discard
	if d.Reason == drop.NoSession && d.your == 0 && !d.Routed && !e.Data.takes(d.arrival) {
		discard.Reason = drop.WrongEncap // that is why its label did not stand for the discriminator
	}
	if e.State() != bfd.AdminDown {
		l.noteDiscard(e, discard, discardLife(e, d.interval))
	}
}

// attributeRouted records a drop only when the match is clear, since another daemon on this host may have its own sessions
// with the same neighbour.
func (l *Loop) attributeRouted(d *dropped) {
	e := l.peerByAddresses(d.arrival, d.my)
	if e == nil {
		e = l.newestPeer(d.oneHopKey().fromAnyone())
	}
	switch {
	case e != nil:
		if e.State() != bfd.Up || d.my == e.Remote() || d.Reason != drop.NoSession {
			l.recordDrop(e, d)
		}
	case d.Reason == drop.NoSession && d.your == 0:
		// No session of any daemon has answered it, so it may be a peer's that came the wrong way.
		l.keepUnmatched(hashOfPeer(d.Src.Addr(), d.Dst), drop.Discard{Reason: drop.WrongInterface}, d.interval)
	case d.my != 0:
		l.keepUnmatched(hashOfSource(d.Src.Addr(), d.my), d.Discard, d.interval)
	}
}

func (l *Loop) attributeOnChannel(d *dropped) {
	on := l.sessionChannel(d.arrival)
	var newest [maxSuspects]*entry
	first := maxSuspects
	for e := range l.channels.Backward(on) {
		first--
		newest[first] = e
		if first == 0 {
			break
		}
	}
	suspects := newest[first:]
	for _, e := range suspects {
		if d.my != 0 && e.Remote() == d.my && e.State() != bfd.AdminDown {
			l.recordDrop(e, d)
			return
		}
	}
	// Any number of paths may end in a null label.
	if len(suspects) == 1 || l.channels.Len(on) <= maxSuspects && on != channel(mpls.ImplicitNull) {
		for _, e := range suspects {
			l.recordDrop(e, d)
		}
	}
	if d.my != 0 && d.HasIP() {
		l.keepUnmatched(hashOfSource(d.Src.Addr(), d.my), d.Discard, d.interval)
	}
	if d.my != 0 || d.channel() != channel(mpls.ImplicitNull) {
		l.keepUnmatched(hashOfChannel(d.channel(), d.my), d.Discard, d.interval)
	}
}
