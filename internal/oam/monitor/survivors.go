package monitor

import (
	"slices"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/session"
)

// This file resumes the sessions that were kept going while no process ran.

// A Survivor is a stored session, brought up to date.
type Survivor struct {
	// Saved is the session as it was when it was last Up.
	Saved *session.Saved
	// Down is its status if it has failed since then, or else nil.
	Down *bfd.Status
}

// A Finder returns what has become of a stored session, or false if nothing keeps it going.
// It does not change that.
type Finder func(stored *session.Saved) (Survivor, bool)

// ExpectSurvivors is Expect for the sessions in the records of a process that died, the oldest of a
// path first. Their peers were asked for no hold. They keep going for the time left, and may fail
// meanwhile, so find is asked about each only as its path is added.
func (r *Restart) ExpectSurvivors(stored map[string][]*session.Saved, left time.Duration, find Finder) {
	r.find = find
	r.expect(stored, left)
}

// resumeSurvivors has those of a path's sessions go on that have survived. The others start as
// after any crash.
func (r *Restart) resumeSurvivors(p *path.Path, stored []*session.Saved, left *Inheritance) {
	var resumed []*session.Saved
	for _, s := range stored {
		found, ok := r.find(s)
		if !ok {
			continue
		}
		r.t.Labels.add(p, s.InLabel, p.Name) // if the new config has changed it
		if r.resumeOne(p, found, true, left) {
			resumed = append(resumed, s)
		}
	}
	for _, w := range left.Witnesses {
		if !slices.ContainsFunc(resumed, func(s *session.Saved) bool { return s.Status.Local == w.Status.Local }) {
			r.resumeOne(p, Survivor{Saved: w}, false, left)
		}
	}
	if !slices.ContainsFunc(resumed, func(s *session.Saved) bool { return s.Ingress != nil }) || !p.Monitor.Multipath {
		return
	}
	for _, f := range left.FailuresFor(ingressMode(p)) { // a branch that works must not hide one that had failed
		if f.Entropy.Port != 0 && !slices.ContainsFunc(resumed, func(s *session.Saved) bool { return s.Entropy == f.Entropy }) {
			r.t.launchIngress(p, &f)
		}
	}
}

// downStatus returns the status that a survivor which has failed starts with.
func downStatus(s *session.Session, down bfd.Status) *bfd.Status {
	down.Key = s.Key
	if !keepsRemote(s) && s.Terms.Mode != bfd.Sink && s.Terms.Mode != bfd.Initiator {
		down.Peer.Discriminator = 0 // RFC 5880 section 6.8.1
	}
	return &down
}

// reportFailure tells of the Down that no process was there to see. The loop reports only changes.
func (r *Restart) reportFailure(e *entry, down *bfd.Status) {
	r.t.TakeReport(loop.Status{Status: *down, Serial: e.serial, Heard: e.Channel})
}
