package loop

import (
	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/mpls"
)

// An arrival is a frame, and how it came.
type arrival struct {
	*frame.Parsed
	frame *frame.Frame
	port  *Port
	pw    *pseudowire // nil unless it came on one
	// renumbering is set if it came under a label that is taking the place of another.
	renumbering *renumbering

	// Of a BFD packet, once it is read:
	packet  bfd.Packet
	raw     []byte
	mep     []byte // the Source MEP-ID TLV; nil unless it is a CV packet
	session *entry // the one that it was given to, if any
}

func (a *arrival) channel() channel {
	if a.L2TP.ID != 0 {
		return channelOf(a.L2TP.ID, a.port)
	}
	return channel(a.BottomLabel())
}

// cameOn reports whether a packet came on a session's channel.
func (a *arrival) cameOn(t *Transport) bool {
	return t.channel() == a.channel() || t.channel() == channelOf(mpls.ImplicitNull, a.port) && a.channel() == channel(mpls.ImplicitNull)
}

// receiveBFD gives a packet to its session. foreign says that it came under a
// label that does not end here.
func (l *Loop) receiveBFD(a *arrival, foreign bool) drop.Reason {
	reason := a.read()
	switch {
	case foreign && !l.mayHaveTwin(l.engine.Lookup(a.packet.Your), a):
		if e := l.engine.Lookup(a.packet.Your); reason == drop.None && e != nil && e.Remote() == a.packet.My {
			l.misconnect(e, a, drop.WrongLabel)
		}
		return drop.ForeignLabel
	case reason != drop.None:
		return reason
	}

	e := l.findSession(a)
	if e == nil {
		// The peer's first packet can arrive before the command that adds its session has run.
		ran := l.runCommands()
		if ran {
			e = l.findSession(a)
		}
	}
	reason = drop.NoSession
	if e != nil {
		reason = l.deliver(e, a)
	}
	if reason != drop.None {
		l.checkMisconnection(e, a, reason)
	}
	return reason
}

func (a *arrival) read() drop.Reason {
	var verdict bfd.Discard
	a.raw, verdict = a.packet.Parse(a.Message)
	if verdict != bfd.Accepted || a.Channel != mpls.ChannelCV {
		return drop.Discarded(verdict)
	}
	var err error
	if a.mep, err = mpls.CutSourceMEP(a.Message[len(a.raw):]); err != nil {
		return drop.NoMEP
	}
	return drop.None
}

// deliver notes the packet first, since it may be the one that takes the session Down.
func (l *Loop) deliver(e *entry, a *arrival) drop.Reason {
	w, wasUp, before := &e.Data, e.State() == bfd.Up, e.Data.discard.reason
	a.session = e
	if wasUp {
		w.received.add(l.now, a.raw)
	} else {
		l.throttleIfFull(e)
	}
	// A good packet ends a discard, even in the report that it causes. A CV packet brings no session Up.
	if a.mep == nil {
		w.discard.reason = drop.None
	}
	var reason drop.Reason
	if wasUp && a.packet.State == bfd.Up {
		reason = l.admit(e, a)
	} else {
		reason = l.admitAndRecord(e, a)
	}
	switch {
	case reason != drop.None:
		w.discard.reason = before
	case before != drop.None && a.mep == nil:
		w.discard.unreported = true
	}
	if a.renumbering != nil && reason == drop.None {
		delete(a.renumbering.waiting, a.packet.Your)
	}
	if wasUp {
		w.received[0].dropped = reason
		if l.options.Kernel != nil && reason == drop.None && e.State() == bfd.Up {
			l.expectAgain(e, a)
		}
	} else if reason == drop.None && e.State() != bfd.AdminDown {
		l.mute(w.farEndOf(e.Remote()))
		l.enlist(e)
	}
	return reason
}

func (l *Loop) admit(e *entry, a *arrival) drop.Reason {
	w := &e.Data
	switch v := w.verifier; {
	case w.peering != nil:
		return l.deliverToPeer(e, a)
	case !w.takes(a):
		return drop.WrongEncap
	case a.Routed && a.port.VRF != l.options.VRF:
		return drop.WrongInterface
	case w.Bound && !a.cameOn(&w.Transport) && !l.cameOnTwin(w, a) && !l.mayHaveTwin(e, a):
		return drop.WrongLabel
	case w.FixedRemote && a.Routed && a.Src.Addr() != l.farAddresses[e] && !l.rateLimits.policy.Allows(a.Src.Addr()):
		return drop.SourceNotAccepted
	case w.GTSM && a.TTL != 255:
		return drop.VCCVTTL
	case v != nil && v.isStranger(a):
		return drop.WrongMEP
	case (a.packet.My != e.Remote() || w.source.IsValid() && a.Src.Addr() != w.source) && peerIsFixed(e, a):
		return drop.ChangedSource
	case a.mep != nil:
		verdict := l.engine.ReceiveCV(l.now, e, &a.packet, a.raw)
		if verdict == bfd.Accepted && v != nil && !e.Misconnected() {
			v.take(a.mep)
		}
		return drop.Discarded(verdict)
	}
	before := w.Heard
	if w.AnyChannel { // the packet may cause a report
		w.Heard = path.ChannelOf(a.Channel)
	}
	verdict := l.engine.Receive(l.now, e, &a.packet, a.raw)
	if verdict == bfd.Accepted {
		w.source = a.Src.Addr()
	} else {
		w.Heard = before
	}
	return drop.Discarded(verdict)
}

// peerIsFixed reports whether the session must refuse a new remote discriminator or address.
// That is so while it is Up (RFC 5884 section 7), except at an independent mode's source, whose
// sink may be replaced, and at an initiator. A mis-connected session keeps its peer too, and
// so does one whose remote discriminator is configured.
func peerIsFixed(e *entry, a *arrival) bool {
	if e.State() == bfd.Up {
		return e.Mode() != bfd.Source && e.Mode() != bfd.Initiator
	}
	return a.packet.My != e.Remote() && (e.Misconnected() || e.Data.FixedRemote)
}

// sessionChannel returns the key in l.channels of the sessions that a packet may be for.
func (l *Loop) sessionChannel(a *arrival) channel {
	if len(a.Labels) > 0 || a.L2TP.ID != 0 {
		return a.channel()
	}
	if a.HasIP() {
		return noChannel
	}
	if section := channelOf(mpls.ImplicitNull, a.port); l.channels.Has(section) {
		return section
	}
	return a.channel()
}

// findSession goes by Your Discriminator alone (RFC 5884 section 5). Only on the
// G-ACh or on a provisioned path can the label stand in for one that is zero, and only
// for a peer the addresses.
func (l *Loop) findSession(a *arrival) *entry {
	if a.packet.Your != 0 {
		return l.engine.Lookup(a.packet.Your)
	}
	if a.Routed {
		return l.findPeer(a)
	}
	var open, retired *entry
	candidates := 0
	for e := range l.channels.All(l.sessionChannel(a)) {
		switch w := &e.Data; {
		case e.Gone(), !w.takes(a):
		case l.isRetired(e):
			if e.Remote() == a.packet.My {
				retired = e
			}
		case e.Remote() == a.packet.My:
			return e
		case e.Mode() == bfd.Source: // a sink speaks only when it has been spoken to
		case w.FixedRemote:
		case w.verifier == nil, w.Provisioned, e.Remote() == 0:
			open = e
			candidates++
		}
	}
	if retired != nil || candidates != 1 {
		return retired
	}
	return open
}

// class returns the traffic class of the innermost label, if there is one.
func (a *arrival) class() mpls.TrafficClass {
	if len(a.Labels) == 0 {
		return 0
	}
	return a.Labels[len(a.Labels)-1].Class
}
