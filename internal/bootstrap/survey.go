package bootstrap

import (
	"net/netip"
	"time"

	"golang.org/x/time/rate"

	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/oam/trace"
)

// These bound the traces that the node starts by itself.
const (
	maxSurveys = 32
	// surveyTimeout lets a trace into silence end before the alarm is raised.
	surveyTimeout = 700 * time.Millisecond
)

// A survey is a trace along an ingress's flow, which waits for its turn.
type survey struct {
	session *session
	// destinations returns none if the trace is no longer wanted.
	destinations func() []netip.Addr
	done         func([]trace.Branch)
}

// A surveyor runs surveys, the urgent ones first.
type surveyor struct {
	urgent, routine []survey
	running         int
	pacer           *rate.Limiter
}

func newSurveyor(requestRate int) surveyor {
	return surveyor{pacer: newTracePacer(requestRate)}
}

// startSurveys keeps half of the places for urgent ones.
func (a *Agent) startSurveys() {
	for v := &a.surveyor; ; {
		var next survey
		switch {
		case len(v.urgent) > 0 && v.running < maxSurveys:
			next, v.urgent = v.urgent[0], v.urgent[1:]
		case len(v.routine) > 0 && v.running < maxSurveys/2:
			next, v.routine = v.routine[0], v.routine[1:]
		default:
			return
		}
		if destinations := next.destinations(); len(destinations) > 0 {
			a.startSurvey(next, destinations)
		}
	}
}

func (a *Agent) startSurvey(v survey, destinations []netip.Addr) {
	var branches []trace.Branch
	t := &tracer{
		agent: a, flow: v.session.flow, replyMode: traceReplyMode(&v.session.flow), timeout: surveyTimeout, pacer: a.surveyor.pacer,
		onBranch: func(b trace.Branch) { branches = append(branches, b) },
		onEnd:    func() { a.surveyor.running--; v.done(branches); a.startSurveys() },
	}
	a.surveyor.running++
	t.start(trace.Options{Destinations: destinations, MaxTTL: DefaultMaxTTL, MayFallBack: true})
}

// locate finds where the path of a session that has left Up is broken. The session has
// one trace at most waiting or under way.
func (a *Agent) locate(s *session) {
	in := s.ingress
	if in.locating {
		return
	}
	in.locating = true
	wanted := func() bool { return !s.retired && !s.isUp() && !s.health.Defects.Suppressed() }
	a.surveyor.urgent = append(a.surveyor.urgent, survey{
		session: s,
		destinations: func() []netip.Addr {
			if in.locating = wanted(); !in.locating {
				return nil
			}
			return []netip.Addr{s.flow.Destination()}
		},
		done: func(branches []trace.Branch) {
			if in.locating = false; wanted() {
				in.location = &branches[0]
				a.publishWhy(event.Located, s, in.onBranch(Locate(in.location)))
			}
		},
	})
	a.startSurveys()
}

// Locate says what the trace of a session that is Down has found.
func Locate(b *trace.Branch) string {
	if b.Reached {
		return b.Conclusion() + ", so the fault is in the return path or in BFD, or has passed"
	}
	return b.Conclusion()
}
