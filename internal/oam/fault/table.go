// Package fault runs the fault management of RFC 6427 on a node's paths. It keeps
// each path's conditions, and passes those of a server on to the paths that it
// carries. It belongs to the agent's goroutine.
package fault

import (
	"cmp"
	"time"

	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/dataplane/route"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/model/timer"
	"github.com/lspoam/lspoam/mpls"
	rfc6427 "github.com/lspoam/lspoam/mpls/fault"
	"github.com/lspoam/lspoam/oamtlv"
)

// Conditions are the faults and locks that are active on a path.
type Conditions struct {
	AIS, LDI, LKR bool
	// Locked says that the path itself was locked at this node.
	Locked bool
	// Server names the path at this node that they come from. Otherwise From names
	// the interface that reported them, if it said.
	Server string
	From   mpls.IFID
}

// PathDown reports whether they keep a session Down (RFC 6428 section 3.7.2).
func (c Conditions) PathDown() bool { return c.LDI || c.LKR || c.Locked }

// Any reports whether there is a condition.
func (c Conditions) Any() bool { return c.AIS || c.PathDown() }

// Options is what a Table is made from.
type Options struct {
	Timers *timer.Queue
	Now    func() time.Time
	Router *route.Router
	Paths  *path.Table
	Drops  *drop.Counters
	// Terms returns the fault management settings that were agreed for a path, or nil.
	// If there are none, heeds says whether the path still acts on the messages it receives.
	Terms func(*path.Path) (terms *oamtlv.FaultSignals, heeds bool)
	// Changed is called when a path's conditions have changed. It may call the table.
	Changed func(*path.Path)
}

// A Table keeps the fault state of every path.
type Table struct {
	Options
	states map[string]*state
}

type state struct {
	Conditions
	failed   bool
	ais, lkr indication
}

// An indication is one type of message on one path.
type indication struct {
	received     rfc6427.Receiver
	sender       rfc6427.Sender
	class        mpls.TrafficClass
	expiry, next timer.Timer
}

// New returns a table with no conditions.
func New(o Options) *Table { return &Table{o, make(map[string]*state)} }

func (t *Table) stateOf(p *path.Path) *state {
	if t.states[p.Name] == nil {
		t.states[p.Name] = &state{}
	}
	return t.states[p.Name]
}

// Of returns a path's conditions.
func (t *Table) Of(p *path.Path) Conditions {
	if s := t.states[p.Name]; s != nil {
		return s.Conditions
	}
	return Conditions{}
}

// Failed reports whether a path is in signal fail.
func (t *Table) Failed(p *path.Path) bool { return t.states[p.Name] != nil && t.states[p.Name].failed }

// SetFailed says whether a path is in signal fail.
func (t *Table) SetFailed(p *path.Path, failed bool) {
	if failed != t.Failed(p) {
		t.stateOf(p).failed = failed
		t.Update(p)
	}
}

// SetLocked locks or unlocks a path, and reports whether that is a change.
func (t *Table) SetLocked(p *path.Path, locked bool) bool {
	s := t.stateOf(p)
	was := s.Conditions
	s.Locked = locked
	t.update(p, s, was)
	return was.Locked != locked
}

// Forget drops a path that has been removed.
func (t *Table) Forget(p *path.Path) {
	if s := t.states[p.Name]; s != nil {
		for _, pending := range [...]*timer.Timer{&s.ais.expiry, &s.ais.next, &s.lkr.expiry, &s.lkr.next} {
			t.Timers.Stop(pending)
		}
		delete(t.states, p.Name)
	}
}

// Receive takes a message that came on a path, and returns what to count it under.
func (t *Table) Receive(p *path.Path, message []byte) drop.Reason {
	m, err := rfc6427.Parse(message)
	if err != nil {
		return drop.FaultMalformed
	}
	if heeded := t.heeded(p); m.Type == rfc6427.LKR && !heeded.LKR || m.Type == rfc6427.AIS && !heeded.AIS && !heeded.LDI {
		return drop.FaultDisabled
	}
	t.take(p, m)
	return drop.None
}

func (t *Table) take(p *path.Path, m rfc6427.Message) {
	s := t.stateOf(p)
	in := &s.ais
	if m.Type == rfc6427.LKR {
		in = &s.lkr
	}
	in.received.Receive(t.Now(), m)
	if _, stands := in.received.Condition(t.Now()); stands {
		t.Timers.Set(&in.expiry, in.received.Expires(), func() { t.Update(t.Paths.Named(p.Name)) })
	}
	t.Update(p)
}

// Received returns the messages whose conditions are active on a path, as they came.
func (t *Table) Received(p *path.Path) (messages [][]byte) {
	if s := t.states[p.Name]; s != nil {
		for _, in := range [...]*indication{&s.ais, &s.lkr} {
			if m, stands := in.received.Condition(t.Now()); stands {
				messages = append(messages, m.Append(nil))
			}
		}
	}
	return messages
}

// Restore gives a path what Received returned for its predecessor, as if that had just come.
func (t *Table) Restore(p *path.Path, messages [][]byte) {
	for _, message := range messages {
		if m, err := rfc6427.Parse(message); err == nil {
			t.take(p, m)
		}
	}
}

// heeded says which messages a path acts on.
func (t *Table) heeded(p *path.Path) *oamtlv.FaultSignals {
	terms, heeds := t.Terms(p)
	if !heeds {
		return cmp.Or(terms, &oamtlv.FaultSignals{})
	}
	return cmp.Or(terms, oamtlv.DefaultFaults())
}

// termsOf returns the first terms that those paths have, else the defaults.
func (t *Table) termsOf(paths ...*path.Path) *oamtlv.FaultSignals {
	for _, p := range paths {
		if p != nil {
			if terms, _ := t.Terms(p); terms != nil {
				return terms
			}
		}
	}
	return oamtlv.DefaultFaults()
}

// passedOn returns what a server's clients are told (RFC 6427 section 2.3).
func (t *Table) passedOn(server *path.Path) Conditions {
	if server == nil {
		return Conditions{}
	}
	switch s := t.states[server.Name]; {
	case s == nil:
		return Conditions{}
	case s.Locked:
		return Conditions{LKR: true, Server: server.Name}
	case s.failed || s.Any():
		// AIS without LDI says that the server has a fault, but protection may still repair it.
		return Conditions{AIS: true, LDI: s.failed && t.termsOf(server).LDI, Server: server.Name}
	default:
		return Conditions{}
	}
}

// Update recomputes the conditions and messages of a path and its clients. Call it after
// the path's terms change.
func (t *Table) Update(p *path.Path) {
	if t.states[p.Name] != nil || t.passedOn(t.Paths.Named(p.Server)).Any() {
		s := t.stateOf(p)
		t.update(p, s, s.Conditions)
		return
	}
	for _, client := range t.Paths.Clients(p.Name) { // they may still have what p's predecessor passed on
		t.Update(client)
	}
}

func (t *Table) update(p *path.Path, s *state, was Conditions) {
	server := t.Paths.Named(p.Server)
	passed := t.passedOn(server)
	s.Conditions = t.standing(p, s, passed)

	if p.SendsGACh() {
		terms, locker := t.termsOf(p, server), server
		if s.Locked {
			locker = p
		}
		// AIS goes on downstream. A path that ends here has nowhere further to go.
		t.report(p, &s.ais, passed.AIS && p.In == nil && terms.AIS, rfc6427.Message{Type: rfc6427.AIS, LinkDown: passed.LDI}, server, terms)
		t.report(p, &s.lkr, (passed.LKR || s.Locked) && terms.LKR, rfc6427.Message{Type: rfc6427.LKR}, locker, terms)
	}
	if s.Conditions != was {
		t.Changed(p)
	}
	for _, client := range t.Paths.Clients(p.Name) {
		t.Update(client)
	}
}

// standing returns the conditions c from the server, with the path's lock and received messages.
func (t *Table) standing(p *path.Path, s *state, c Conditions) Conditions {
	heeded := t.heeded(p)
	c.Locked = s.Locked
	if m, stands := s.ais.received.Condition(t.Now()); stands && (heeded.AIS || heeded.LDI) {
		c.AIS, c.LDI, c.From = true, c.LDI || m.LinkDown && heeded.LDI, m.Interface
	}
	if m, stands := s.lkr.received.Condition(t.Now()); stands && heeded.LKR {
		c.LKR, c.From = true, m.Interface
	}
	return c
}

// report starts or ends the sending of m along p. cause is the path at fault.
func (t *Table) report(p *path.Path, out *indication, on bool, m rfc6427.Message, cause *path.Path, terms *oamtlv.FaultSignals) {
	var isNews bool
	if on {
		self := t.Router.Node.Node
		m.Refresh, m.Interface, m.Global = terms.Refresh, mpls.IFID{Node: self.ID, Number: interfaceNumber(cause)}, self.Global
		out.class = *cmp.Or(terms.Class, new(path.DefaultClass))
		isNews = out.sender.Raise(m)
	} else {
		isNews = out.sender.Clear(terms.ExplicitClear)
	}
	if isNews {
		t.transmit(p, out)
	}
}

func (t *Table) transmit(p *path.Path, out *indication) {
	m, wait, ok := out.sender.Transmit()
	if !ok {
		return
	}
	t.Timers.Set(&out.next, t.Now().Add(wait), func() { t.transmit(t.Paths.Named(p.Name), out) })
	if err := t.Router.Channel(p, out.class, mpls.ChannelFault).Send(m.Append(nil), link.Options{TOS: link.NetworkControl}); err != nil {
		t.Drops.Count(drop.SendFailed)
	}
}

// interfaceNumber returns the IF_Num to report, which must not be zero. Only a section has
// one, so any other path uses one of its labels.
func interfaceNumber(p *path.Path) uint32 {
	if id, ok := p.MEP.(mpls.SectionMEPID); ok {
		return max(id.Interface, 1)
	}
	switch {
	case p.In != nil:
		return max(uint32(p.In.Label), 1)
	case p.Out != nil && len(p.Out.Labels) > 0:
		return max(uint32(p.Out.Labels[0]), 1)
	default:
		return 1
	}
}
