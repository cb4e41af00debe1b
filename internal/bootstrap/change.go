package bootstrap

import (
	"reflect"
	"slices"

	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/oamtlv"
)

const (
	// changeTries is how often a change is asked for while nothing answers.
	changeTries = 4
	// changeRounds is how often that is begun. An egress that is over a limit is as silent
	// as a broken path, but answers a request for the old terms.
	changeRounds = 4
)

// unchangeable names a difference that no session could make without going Down.
func unchangeable(was, next *path.Monitor) string {
	switch {
	case was == nil:
		return ""
	case next == nil:
		return "a monitor"
	case was.Reflector != next.Reflector:
		return "another sbfd"
	case was.Encap != next.Encap || was.CVType != next.CVType:
		return "another encap"
	case was.Dialect != next.Dialect || was.MayFallBack != next.MayFallBack:
		return "another bootstrap"
	case !path.CanRoll(was.Key, next.Key):
		return "another kind of authentication"
	case was.Independent != next.Independent:
		return "another mode"
	default:
		return ""
	}
}

// monitoring returns the sessions that come of a path's own monitor.
func (a *Agent) monitoring(p *path.Path) []*session {
	return slices.DeleteFunc(a.byPath.Get(p), func(s *session) bool { return s.egress != nil })
}

// changeMonitor gives a path a monitor that is not unchangeable from its present one.
func (a *Agent) changeMonitor(p *path.Path, next *path.Monitor) {
	was := p.Monitor
	if p.Monitor = a.share(next); was == nil {
		a.startMonitor(p)
		return
	}
	a.dropRefusedChange(p)
	// A new key is never undone, since it waits for the far end by itself.
	rekeyed := *was
	rekeyed.Key = next.Key
	for _, s := range a.monitoring(p) {
		switch a.rollKey(s, next.Key); {
		case s.ingress != nil && reflect.DeepEqual(&rekeyed, next):
			a.requestIn(s, 0)
		case s.ingress != nil:
			a.proposeChange(s, &rekeyed)
		case a.apply(s, provisioned(next, s.agreed.Mode)):
			a.publish(event.Agreed, s)
		}
	}
}

// dropRefusedChange is for a path whose monitor has been given anew.
func (a *Agent) dropRefusedChange(p *path.Path) {
	for _, s := range a.monitoring(p) {
		if in := s.ingress; in != nil {
			in.refusedChange, in.postponed, in.postponements = "", nil, 0
		}
	}
}

// proposeChange leaves terms that were agreed in force until the egress agrees again.
func (a *Agent) proposeChange(s *session, was *path.Monitor) {
	in, m := s.ingress, s.path().Monitor
	in.answered, in.tries, in.unanswered = in.sequence, 0, 0
	switch {
	case s.agreed.Remote == 0 || s.dialect == oamtlv.RFC5884 || m.ReplyMode == lspping.ReplyNone:
		a.apply(s, unsignalled(m))
	case in.beforeChange == nil:
		in.beforeChange = was
	}
	a.requestIn(s, 0)
}

// undoChange goes back to the monitor that the egress accepts, so that the session
// can also be bootstrapped again. It asks for that, in case the egress did change.
func (a *Agent) undoChange(s *session, why string, mayBeThePath bool) {
	in := s.ingress
	if in.postponements++; mayBeThePath && in.postponements < changeRounds {
		in.postponed = s.path().Monitor
	}
	undone := *in.beforeChange
	undone.Key = s.path().Monitor.Key
	s.path().Monitor, in.beforeChange = &undone, nil
	in.answered, in.unanswered, in.problem = in.sequence, 0, ""
	if text := "the last change was not made: " + why; text != in.refusedChange {
		in.refusedChange = text
		a.publishWhy(event.Refused, s, text)
	}
	a.requestIn(s, afterChange)
}

func (a *Agent) retryChange(s *session) {
	in, p := s.ingress, s.path()
	was := p.Monitor
	p.Monitor, in.postponed = in.postponed, nil
	a.proposeChange(s, was)
}
