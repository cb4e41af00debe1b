package loop

import (
	"bytes"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/mpls"
)

// A Verification is what a session needs for the connectivity verification of
// RFC 6428. In UDP there are no CV packets, so the zero value will do.
type Verification struct {
	// Template is the session's own, on the CV channel.
	Template frame.Template
	// Expected is nil if nothing names the far end. Its first CV packet then does.
	Own, Expected mpls.MEPID
	// AllowOwn is for a far end that gave this end's MEP-ID in LSP Ping, and may really have it too.
	AllowOwn bool
	// Delay is the wait before the first CV packet.
	Delay time.Duration
}

// A verifier holds each MEP-ID as its TLV, so that a packet allocates nothing.
type verifier struct {
	template      frame.Template
	own, expected []byte
	allowOwn      bool
	findings
}

type findings struct {
	cause    drop.Reason
	received []byte
}

func newVerifier(v *Verification) *verifier {
	switch {
	case v == nil:
		return nil
	case v.Own == nil:
		return &verifier{}
	case v.Expected == nil:
		return &verifier{template: v.Template, own: mpls.AppendSourceMEP(nil, v.Own)}
	default:
		return &verifier{template: v.Template, own: mpls.AppendSourceMEP(nil, v.Own), expected: mpls.AppendSourceMEP(nil, v.Expected), allowOwn: v.AllowOwn}
	}
}

// checkMisconnection applies RFC 6428 section 3.7.2 to a packet that was dropped. e is the
// session that the packet names, or nil.
func (l *Loop) checkMisconnection(e *entry, a *arrival, reason drop.Reason) {
	if len(a.Labels) == 0 && a.HasIP() && a.pw == nil {
		return // anyone can route a packet here
	}
	if isOfferOfKey(e, a, reason) {
		return
	}
	if reason == drop.WrongEncap && e.Data.Kind == frame.BFDOnACH && a.Channel == mpls.ChannelCC && !e.Data.Provisioned {
		return // the egress has yet to hear which channel this end uses
	}
	switch reason {
	case drop.NoSession, drop.WrongEncap, drop.WrongLabel:
		if e != nil {
			l.misconnect(e, a, reason)
		}
		for other := range l.channels.All(l.sessionChannel(a)) {
			switch v := other.Data.verifier; {
			case v == nil, other == e:
			case reason == drop.NoSession && a.packet.State == bfd.AdminDown && !v.isStranger(a):
				// The last AdminDown of a session that this end has already removed.
			case e == nil && a.packet.State == bfd.Down && !other.Data.Provisioned && !other.Misconnected() && !v.isStranger(a):
				// The far end's own ingress, which has yet to bootstrap again after our restart.
			case other.Data.Kind != a.Kind:
				l.misconnect(other, a, drop.WrongEncap)
			case a.packet.Your != 0, v.isStranger(a):
				l.misconnect(other, a, reason)
			}
		}
	case drop.ChangedSource:
		if e.State() == bfd.Up && a.Src.Addr() != e.Data.source { // section 3.1: in UDP, the address is the identity
			l.misconnect(e, a, reason)
		}
		l.recognize(e, a)
	case drop.Discarded(bfd.DiscardAuthSecret):
		// The all-zero key is there so that a damaged packet does no harm (RFC 7759 section 2.1.1).
		if e.Key() != bfd.IntegrityKey() {
			l.misconnect(e, a, reason)
		}
	case drop.WrongMEP, drop.Discarded(bfd.DiscardAuthMissing), drop.Discarded(bfd.DiscardAuthType),
		drop.Discarded(bfd.DiscardAuthKeyID), drop.Discarded(bfd.DiscardAuthLength):
		l.misconnect(e, a, reason)
	}
}

// isOfferOfKey knows the Poll with which the session's own peer tries its next key. A peer that
// is not Up sends no other Poll.
func isOfferOfKey(e *entry, a *arrival, reason drop.Reason) bool {
	otherKey := reason == drop.Discarded(bfd.DiscardAuthType) || reason == drop.Discarded(bfd.DiscardAuthKeyID) ||
		reason == drop.Discarded(bfd.DiscardAuthLength) || reason == drop.Discarded(bfd.DiscardAuthSecret)
	return otherKey && a.packet.Flags&bfd.Poll != 0 && (a.packet.My == e.Remote() || a.packet.State != bfd.Up)
}

// take notes the MEP-ID of a CV packet that the session has accepted.
func (v *verifier) take(mep []byte) {
	v.received = append(v.received[:0], mep...)
	if v.expected == nil {
		v.expected = bytes.Clone(mep)
	}
}

func (v *verifier) isStranger(a *arrival) bool {
	return a.mep != nil && v.expected != nil && !bytes.Equal(a.mep, v.expected) && (!v.allowOwn || !bytes.Equal(a.mep, v.own))
}

// misconnect keeps the first cause, unless a later packet names its sender.
func (l *Loop) misconnect(e *entry, a *arrival, cause drop.Reason) {
	v := e.Data.verifier
	if v == nil || e.Mode() == bfd.Source {
		return
	}
	stranger := v.isStranger(a)
	if stranger {
		cause = drop.WrongMEP
	}
	if stranger || !e.Misconnected() {
		v.cause, v.received = cause, append(v.received[:0], a.mep...)
	}
	l.engine.Update(l.now, e, func(s *bfd.Session) { s.Misconnect(l.now) })
	l.recognize(e, a)
}

// recognize takes the discriminator of a CV packet with the expected MEP-ID. Paths
// that are provisioned and crossed from the start learn each other's, and would go
// on reporting mis-connectivity after the repair.
func (l *Loop) recognize(e *entry, a *arrival) {
	if v := e.Data.verifier; v != nil && e.Data.Provisioned && !e.Data.FixedRemote && e.Misconnected() && a.mep != nil && bytes.Equal(a.mep, v.expected) {
		l.engine.Update(l.now, e, func(s *bfd.Session) { s.SetRemote(a.packet.My) })
	}
}
