package bootstrap

import (
	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/link"
)

// FollowInterfaces acts on a change of the host's interfaces, which the router has been given.
func (a *Agent) FollowInterfaces(before *link.Interfaces) {
	for _, s := range a.live() {
		if p := s.path().Peer; p != nil && before.Find(p.Interface, p.Local) != a.Router.Interfaces.Find(p.Interface, p.Local) {
			a.Loop.Readjoin(s.local, a.transportOf(s))
		}
		a.syncLink(s)
	}
}

// syncLink holds a session Down while the interface that it sends by is.
func (a *Agent) syncLink(s *session) {
	down := a.Router.Obstacle(s.path()) != ""
	if down == s.linkDown {
		return
	}
	s.linkDown = down
	if a.syncPathDown(s); !down {
		a.retry(s)
	}
	if !s.isUp() || s.agreed.Mode == bfd.Source { // otherwise the loop is about to report
		a.updateDefects(s)
	}
}
