package session

import (
	"reflect"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/oamtlv"
)

// This file changes an ingress's monitor while the session runs. The old terms stay in
// force until the egress agrees to the new ones.

const (
	// changeTries is how often a change is asked for while nothing answers.
	changeTries = 4
	// changeRounds is how often that is begun. An egress that is over a limit is as silent
	// as a broken path, but answers a request for the old terms.
	changeRounds = 4
)

// A change is a new monitor that the egress has not agreed to.
type change struct {
	state  changeState
	rounds uint8
	// before is the monitor to go back to, while the change is proposed.
	before *path.Monitor
	// refusal says why the latest round failed.
	refusal string
}

type changeState uint8

const (
	// proposed waits for the egress's answer.
	proposed changeState = iota
	// postponed got no clear answer, and is proposed again when the egress is next heard.
	postponed
	// refused is proposed again only when the path is given again.
	refused
)

func (c *change) isProposed() bool  { return c != nil && c.state == proposed }
func (c *change) isPostponed() bool { return c != nil && c.state == postponed }
func (c *change) isUndone() bool    { return c != nil && c.state != proposed }

// Change reports whether a change waits for the egress, and why the latest was not made.
func (in *Ingress) Change() (waiting bool, refusal string) {
	if in.change == nil {
		return false, ""
	}
	return in.change.isProposed(), in.change.refusal
}

// HasUndoneChange reports whether the session has gone back to an older monitor than its path's.
func (in *Ingress) HasUndoneChange() bool { return in.change.isUndone() }

// RetryChange proposes the path's monitor again.
func (in *Ingress) RetryChange() (a Actions) {
	in.changeMonitor(&a)
	return a
}

func (in *Ingress) reconfigure(_ Env, old *path.Path, a *Actions) {
	p := in.s.Path()
	if !reflect.DeepEqual(old.Monitor, p.Monitor) {
		in.changeMonitor(a)
	}
	if path.SameSides(old, p) {
		return
	}
	// Only requests show that the new way leads to the FEC's egress, and by which branches.
	in.Requests.tries, in.Requests.Unsent = 0, 0
	a.Traces |= DropLocation | ForgetBranches
	if !in.s.IsUp() || in.asked.VerifyInterval > 0 || p.Monitor.Multipath {
		a.wakeIn(0)
	}
}

// changeMonitor starts over with the monitor that the path has now.
func (in *Ingress) changeMonitor(a *Actions) {
	wanted := in.s.Path().Monitor
	if in.change.isProposed() {
		in.change = &change{before: in.change.before}
	} else {
		in.change = nil
	}
	// A new key is never undone, since it waits for the far end by itself.
	a.leadTo(wanted.Key)
	if reflect.DeepEqual(withKey(in.asked, wanted.Key), wanted) {
		in.asked = wanted
		a.wakeIn(0)
	} else {
		in.propose(wanted, a)
	}
}

func withKey(m *path.Monitor, key *bfd.Key) *path.Monitor {
	rekeyed := *m
	rekeyed.Key = key
	return &rekeyed
}

func (in *Ingress) propose(wanted *path.Monitor, a *Actions) {
	s, before := in.s, in.asked
	in.asked, in.Requests.tries = wanted, 0
	in.Requests.disregard()
	a.wakeIn(0)
	switch {
	case s.Terms.Remote == 0 || s.Dialect == oamtlv.RFC5884 || wanted.ReplyMode == lspping.ReplyNone:
		in.change = nil // nothing was agreed in LSP Ping, so nothing can be refused
		s.setTerms(unsignalled(wanted), wanted.Class)
	case in.change == nil:
		in.change = &change{before: before}
	case in.change.isUndone():
		in.change.state, in.change.before = proposed, before
	}
}

// concludeChange follows the reply to a request that proposed the change.
func (in *Ingress) concludeChange(a *Actions) {
	switch {
	case in.Problem == "":
		in.change = nil
	case in.verdict == defect.WrongFEC: // the fault may be the path's
		in.undoChange(in.Problem, postponed, a)
	default:
		in.undoChange(in.Problem, refused, a)
	}
}

// undoChange goes back to the monitor that the egress accepts, so that the session can also
// be bootstrapped again. It asks for that one, in case the egress did change.
func (in *Ingress) undoChange(why string, next changeState, a *Actions) {
	c := in.change
	in.asked, in.Problem = withKey(c.before, in.asked.Key), ""
	in.Requests.disregard()
	c.rounds++
	c.state, c.before = next, nil
	if c.rounds >= changeRounds {
		c.state = refused
	}
	if refusal := "the last change was not made: " + why; refusal != c.refusal {
		c.refusal = refusal
		a.notify(event.Refused, refusal)
	}
	a.wakeIn(afterChange)
}
