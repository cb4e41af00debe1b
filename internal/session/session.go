// Package session holds what a node knows about one BFD session, and decides what each
// input means for it. The BFD state machine itself runs in the loop.
//
// A Session is a Config, a State and Stats. Its Role is one of four:
//
//   - an Ingress asks for the session with LSP Ping, and keeps asking;
//   - an Egress was asked for by another node, and expires if it is not Up;
//   - a Provisioned session is configured at both ends;
//   - a Placeholder shows a watched path that has no label to send with.
//
// The package is pure. An input and an Env go in, and Actions come out. The caller carries
// them out, and brings the loop in line with any change of the Config.
package session

import (
	"net/netip"
	"reflect"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

// A Session is one end of a BFD session. Tens of thousands must fit in little memory, so
// what is seldom needed is behind a pointer.
type Session struct {
	Config
	State
	Stats
	Role Role
}

// Config is how a session runs at present.
type Config struct {
	Flow path.Flow
	// Key is the one that it sends with.
	Key *bfd.Key
	// Terms.Remote is zero at an ingress until a reply brings the egress's discriminator.
	Terms   oamtlv.Agreement
	Local   bfd.Discriminator
	Dialect oamtlv.Dialect
	// Channel is the monitor's or, at an egress, the one that the ingress uses.
	Channel path.Channel
	// mepLabel is the incoming label that the session began with. See mepPath.
	mepLabel mpls.Label
}

// State is what has become of a session.
type State struct {
	// BFD is the loop's latest report.
	BFD Report
	// Health is what the operator was last told.
	Health  defect.Status
	Admin   AdminState
	Link    LinkState
	Keying  KeyState
	Circuit Circuit
	// usualMult is the peer's Detect Mult when it last ran at the agreed intervals, or zero.
	usualMult uint8
}

// An AdminState says whether the operator lets a session run.
type AdminState uint8

// Administrative states.
const (
	Enabled AdminState = iota
	Disabled
)

// A LinkState is that of the interface which a session sends by.
type LinkState uint8

// States of a link.
const (
	LinkUp LinkState = iota
	LinkDown
)

// A KeyState says whether a key change is under way.
type KeyState uint8

// States of a key.
const (
	KeySteady KeyState = iota
	// KeyChanging waits for the far end to use the new key.
	KeyChanging
)

// An Env is what a session may know of its node, at the moment of an input.
type Env struct {
	Node *config.Config
	Now  time.Time
	// Uptime is the clock of the defects and of round-trip times. No setting of the time moves it.
	Uptime bfd.Instant
}

func (e Env) timeOf(t bfd.Instant) time.Time    { return e.Now.Add(time.Duration(t - e.Uptime)) }
func (e Env) instantOf(t time.Time) bfd.Instant { return e.Uptime.Add(t.Sub(e.Now)) }

// A Role is an *Ingress, an *Egress, a *Provisioned or a *Placeholder.
type Role interface {
	// monitor returns the settings that the session runs by. An egress has none.
	monitor() *path.Monitor
	kind() defect.Kind
	// moved follows a change of the BFD state.
	moved(env Env, leftUp bool, a *Actions)
	// retry is for a session that could not come Up, and now can.
	retry(a *Actions)
	// reconfigure follows a new config, or a path that has taken the place of old.
	reconfigure(env Env, old *path.Path, a *Actions)
}

// newSession returns a session that is Down, and has no role yet.
func newSession(env Env, c Config) *Session {
	c.mepLabel = c.Flow.Path.InLabel()
	return &Session{
		Config: c,
		State: State{
			BFD:    Report{State: bfd.Down, PeerState: bfd.Down, Remote: c.Terms.Remote},
			Health: defect.Resume(defect.Memory{Since: env.Uptime}, env.Uptime),
		},
		Stats: Stats{since: env.Now.UnixNano()},
	}
}

// Path returns the path that the session runs on.
func (s *Session) Path() *path.Path { return s.Flow.Path }

// Monitor returns the settings that the session runs by, or nil at an egress. They differ
// from its path's after a change that the egress has refused.
func (s *Session) Monitor() *path.Monitor { return s.Role.monitor() }

// IsOwn reports whether the session comes of its path's monitor, and not of another node's request.
func (s *Session) IsOwn() bool { return s.Monitor() != nil }

// IsUp reports whether BFD is Up.
func (s *Session) IsUp() bool { return s.BFD.State == bfd.Up }

// HasBFD is false if the ingress asked for other functions only. BFD then stays silent.
func (s *Session) HasBFD() bool { return hasBFD(&s.Terms) }

func hasBFD(terms *oamtlv.Agreement) bool { return terms.Functions&(oamtlv.CC|oamtlv.CV) != 0 }

// Verifies reports whether the session has connectivity verification.
func (s *Session) Verifies() bool { return s.Terms.Functions&oamtlv.CV != 0 }

// MEPs returns the MEP-ID that the session sends, and the one that it expects.
func (s *Session) MEPs(node *config.Config) (own, far mpls.MEPID) {
	return node.Node.AgreedMEPs(s.mepPath(), s.IsOwn(), s.Terms.RemoteMEP)
}

// mepPath returns the path to derive this end's MEP-ID from. That may be made of the incoming
// label, and must not change with it, since the far end would take it for a stranger's.
func (s *Session) mepPath() *path.Path { return withInLabel(s.Path(), s.mepLabel) }

func withInLabel(p *path.Path, label mpls.Label) *path.Path {
	if !p.Ends() || p.In.Label == label || label < mpls.MinLabel {
		return p
	}
	return p.WithInLabel(label)
}

// FarEndGaveOwnMEP reports whether the egress has copied this end's MEP-ID into its reply.
func (s *Session) FarEndGaveOwnMEP(node *config.Config) bool {
	return s.IsOwn() && s.Path().RemoteMEP == nil && node.Node.IsOwnMEP(s.mepPath(), true, s.Terms.RemoteMEP)
}

// FarAddress returns the address of the router at the other end, if that is known.
func (s *Session) FarAddress(node *config.Config) netip.Addr {
	if e, ok := s.Role.(*Egress); ok {
		return e.From
	}
	return node.Node.FarAddress(s.Path())
}

// TakeReport takes a report from the loop, with the keys that are in force there.
func (s *Session) TakeReport(env Env, r Report, key, nextKey *bfd.Key) (a Actions) {
	before, slowdown := s.BFD, s.Slowdown()
	s.BFD = r
	s.followPeriod(env, slowdown)
	if r.HasMovedFrom(&before) {
		s.since = env.Now.UnixNano()
		s.Role.moved(env, r.Downs != before.Downs, &a)
	}
	s.followKeys(key, nextKey, &a)
	return a
}

func (s *Session) followKeys(key, nextKey *bfd.Key, a *Actions) {
	if key != s.Key {
		s.Key = key
		a.notify(event.Agreed, "it now uses "+path.DescribeKey(key))
	}
	keying := KeySteady
	if nextKey != nil {
		keying = KeyChanging
	}
	if _, asks := s.Role.(*Ingress); asks && keying != s.Keying {
		a.wakeIn(afterChange) // the egress learns of a new key from a request
	}
	s.Keying = keying
}

// SetAdmin disables or enables the session (RFC 5880 section 6.8.16).
func (s *Session) SetAdmin(admin AdminState) (a Actions) {
	if s.Admin == admin {
		return a
	}
	s.Admin = admin
	switch role := s.Role.(type) {
	case *Ingress:
		role.verdict = defect.NoReply
	case *Placeholder:
		role.showAdminState()
	}
	if admin == Enabled {
		s.BFD.PeerState, s.BFD.PeerDiag = bfd.Down, bfd.DiagNone // what the peer said while it was disabled is old
		s.Role.retry(&a)
	}
	return a
}

// SetLink follows the interface that the session sends by.
func (s *Session) SetLink(link LinkState) (a Actions) {
	if s.Link == LinkDown && link == LinkUp {
		s.Role.retry(&a)
	}
	s.Link = link
	return a
}

// Reconfigure follows the node's config as it is now, and the path p, which is the session's
// own or has taken its place.
func (s *Session) Reconfigure(env Env, p *path.Path) (a Actions) {
	old := s.Path()
	s.Flow.Path = p
	s.Role.reconfigure(env, old, &a)
	s.LeadToWantedKey(env.Node, &a) // the old key may no longer be in the config
	return a
}

// setTerms puts terms and a traffic class in force, and reports whether that is a change.
func (s *Session) setTerms(terms oamtlv.Agreement, class *mpls.TrafficClass) bool {
	oldClass := s.Flow.Class
	s.Flow.SetClass(class)
	if reflect.DeepEqual(s.Terms, terms) {
		return s.Flow.Class != oldClass
	}
	s.Terms = terms
	return true
}

// unsignalled returns the terms of a monitor while no OAM Functions TLV has agreed others.
func unsignalled(m *path.Monitor) oamtlv.Agreement {
	terms := oamtlv.Agreement{Functions: oamtlv.CC, Encap: m.Encap, Timers: m.Timers, NegotiateInBFD: true}
	if m.Independent {
		terms.Mode, terms.Timers.RequiredMinRx = bfd.Source, 0
	}
	return terms
}
