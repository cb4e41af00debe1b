package session

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/oamtlv"
)

// An Egress is the role of the end that was asked for the session. Its timer ends the session
// if that is not Up in time.
type Egress struct {
	s *Session
	EgressKey
	// Proposed is nil in RFC 5884.
	Proposed *oamtlv.Config
	// These are of the request that set the terms.
	handle, sequence uint32
	handshake        handshake
}

// A handshake is how far BFD has come since the timer was set.
type handshake uint8

const (
	notBegun handshake = iota
	// halfDone has answered the ingress, which may therefore be Up.
	halfDone
)

// NewEgress returns the session for an offer that was accepted. Call RestartTimer once it runs.
func NewEgress(env Env, o *Offer, accepted *Acceptance, random *rand.Rand) *Egress {
	var from netip.Addr
	if accepted.Terms.Encap == oamtlv.UDP {
		from, _ = o.replyAddress(env.Node)
	}
	flow := path.NewFlow(o.Path, from, accepted.Terms.Class, random)
	flow.Via = o.Via
	e := &Egress{EgressKey: o.Key(), Proposed: o.Proposed, handle: o.Handle, sequence: o.Sequence}
	e.s = newSession(env, Config{Flow: flow, Local: accepted.Local, Dialect: o.Dialect, Key: accepted.Key, Terms: accepted.Terms})
	e.s.Role = e
	if o.HasIP && o.OnChannel {
		e.AnswerOn(path.ChannelIP)
	}
	return e
}

// Session returns the session that has this role.
func (e *Egress) Session() *Session { return e.s }

// HasOvertaken reports whether the terms are from a slightly later request than the offer's.
func (e *Egress) HasOvertaken(o *Offer) bool {
	return o.Dialect != oamtlv.RFC5884 && o.Handle == e.handle && e.sequence-o.Sequence-1 < replyWindow
}

// Amend brings the session in line with a later offer that was accepted. A repeat changes nothing.
func (e *Egress) Amend(env Env, o *Offer, accepted *Acceptance) (a Actions) {
	s := e.s
	a.Remote = o.Remote
	e.SendVia(o.Via)
	if o.Dialect == oamtlv.RFC5884 {
		return a
	}
	// A request proves nothing, so an old key stays until the ingress is heard to use the next.
	a.NextKey, s.Key = accepted.Key, cmp.Or(s.Key, accepted.Key)
	if tied := TiedKey(env.Node, o.Path, e.From); tied != nil && tied != accepted.Key { // it names the former key
		a.leadTo(tied)
	}
	e.Proposed, e.handle, e.sequence = o.Proposed, o.Handle, o.Sequence
	changed := s.setTerms(accepted.Terms, accepted.Terms.Class)
	if changed || o.Dialect != s.Dialect {
		a.notify(event.Agreed, "")
	}
	s.Dialect = o.Dialect
	if !e.FollowsChannel() {
		s.Channel = path.ChannelCC
	}
	if !s.HasBFD() {
		e.restartTimer(env, &a)
	}
	return a
}

// SendVia moves the session's packets to a reverse path (RFC 9612), or with nil back from one.
func (e *Egress) SendVia(via *path.Path) {
	if e.s.Flow.Source.IsValid() {
		e.s.Flow.Via = via
	}
}

// FollowsChannel reports whether the session answers in whichever form the ingress uses. With CV
// another form is a mis-connectivity defect, and on a pseudowire it belongs to VCCV.
func (e *Egress) FollowsChannel() bool { return !e.s.Verifies() && !e.s.Path().IsPseudowire() }

// AnswerOn takes the form in which the ingress was heard.
func (e *Egress) AnswerOn(c path.Channel) {
	fits := c == path.ChannelCC || (c == path.ChannelIP) == (e.s.Terms.Encap == oamtlv.UDP)
	if fits && e.FollowsChannel() {
		e.s.Channel = c
	}
}

// IsTornDownBy knows both ways of RFC 7726 section 2.3. The second counts only on a session
// that was Up, since a peer that was just enabled says the same.
func (e *Egress) IsTornDownBy(peer bfd.Peer) bool {
	return peer.State == bfd.AdminDown || e.s.IsUp() && peer.State == bfd.Down && peer.Diag == bfd.DiagAdminDown
}

// RestartTimer gives the session its full time to come Up.
func (e *Egress) RestartTimer(env Env) (a Actions) {
	e.restartTimer(env, &a)
	return a
}

func (e *Egress) restartTimer(env Env, a *Actions) {
	e.handshake = notBegun
	a.wakeIn(e.lifetime(env.Node))
}

// lifetime is longer with a key. The ingress refuses a new session's sequence numbers for two
// detection times (RFC 5880 section 6.8.1), so a shorter life would lock out each successor too.
func (e *Egress) lifetime(node *config.Config) time.Duration {
	if e.s.Key == nil {
		return node.Accept.Expire
	}
	t := e.s.Terms.Timers
	return max(node.Accept.Expire, time.Duration(2*int(max(t.DetectMult, 3))+4)*max(t.DesiredMinTx, time.Second))
}

// Expire ends the session when its timer fires, unless the node still needs it. It also spares
// one that is Down for a known cause, which would be forgotten with it, and its traffic unblocked.
func (e *Egress) Expire(env Env, needed bool) (a Actions) {
	const knownCauses = defect.Misconnectivity | defect.RemoteMisconnectivity | defect.ForwardingMismatch | defect.Suppressing
	if needed || e.s.Admin == Disabled || e.s.Health.Defects.Has(knownCauses) {
		e.restartTimer(env, &a)
		return a
	}
	a.End = fmt.Sprintf("it was not up for %v", e.lifetime(env.Node))
	// An ingress that is Up would take AdminDown for a stop on purpose, and raise no alarm.
	// Silence tells it the truth.
	a.Silently = e.handshake == halfDone || e.s.BFD.State == bfd.Init
	return a
}

// WantedTerms returns the terms that the node's config now gives the session. Those that were
// negotiated wait for the next request.
func (e *Egress) WantedTerms(node *config.Config) oamtlv.Agreement {
	terms := e.s.Terms
	if e.s.Dialect == oamtlv.RFC5884 {
		terms.Timers = timersForRFC5884(node)
	}
	return terms
}

// SetTerms puts the WantedTerms in force.
func (e *Egress) SetTerms(terms oamtlv.Agreement) (a Actions) {
	changed := e.s.setTerms(terms, terms.Class)
	if changed {
		a.notify(event.Agreed, "")
	}
	return a
}

func (*Egress) monitor() *path.Monitor { return nil }
func (*Egress) retry(*Actions)         {} // it is the ingress that retries

func (e *Egress) kind() defect.Kind {
	if e.s.HasBFD() {
		return defect.Bootstrapped
	}
	return defect.WithoutBFD
}

func (e *Egress) moved(env Env, leftUp bool, a *Actions) {
	switch {
	case e.s.IsUp():
		a.stopTimer()
	case leftUp:
		e.restartTimer(env, a)
	default:
		e.handshake = halfDone
	}
}

func (e *Egress) reconfigure(env Env, _ *path.Path, a *Actions) {
	a.End = e.objection(env.Node)
	if e.s.Keying == KeyChanging && TiedKey(env.Node, e.s.Path(), e.From) == e.s.Key {
		a.leadTo(e.s.Key) // the change is called off
	}
}

// CanMoveTo reports whether the session can go on as it is on another path with the same FEC.
func (e *Egress) CanMoveTo(next *path.Path) bool {
	s, key := e.s, next.In.Key
	needsChannel := s.Verifies() || s.Terms.Loss != nil || s.Terms.Delay != nil
	return (key == nil || key == s.Key || key == s.Path().In.Key) && (!needsChannel || next.HasChannel()) &&
		(s.Terms.Encap != oamtlv.GACh || !s.HasBFD() || next.SendsGACh())
}

// objection says why the config no longer allows the session, if so.
func (e *Egress) objection(node *config.Config) string {
	key := e.wantedKey(node)
	isSecret := key != nil && key != bfd.IntegrityKey()
	switch {
	case !node.Accept.Allows(e.From):
		return "its source is no longer in accept.from"
	case !path.CanRoll(e.s.Key, key), node.Accept.RequireAuth && !isSecret:
		return "the config now wants another kind of authentication"
	default:
		return ""
	}
}

// wantedKey returns the key that the config has for the session. One that is no longer
// there stays, until the ingress names another.
func (e *Egress) wantedKey(node *config.Config) *bfd.Key {
	key := e.s.Key
	if tied := TiedKey(node, e.s.Path(), e.From); tied != nil || key == nil || key == bfd.IntegrityKey() {
		return cmp.Or(tied, key)
	}
	return cmp.Or(node.Keys[key.ID()], key)
}
