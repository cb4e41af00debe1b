package bootstrap

import (
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
)

// This file holds the egress's part of RFC 9612.

// findReversePath returns the LSP that a request wants BFD sent on. It is nil if the
// request leaves that to this node, or is refused.
func (a *Agent) findReversePath(r *request) (via *path.Path, refusal *verdict) {
	asked, _ := lspping.Find[lspping.BFDReversePath](&r.Message)
	if len(asked) == 0 {
		return nil, nil
	}
	code := lspping.NoReversePath
	if asked.IsMulticast() {
		code = lspping.MulticastReversePath
	} else if via = a.paths.Leading(lspping.FECStack(asked)); via != nil && r.Echo.HasIP() {
		return via, nil
	}
	discriminator, _ := lspping.Find[lspping.BFDDiscriminator](&r.Message)
	return nil, new(answered(code, drop.Refused, discriminator, asked))
}

// sendVia moves an egress's packets to a reverse path, or with nil back from one.
func (a *Agent) sendVia(s *session, via *path.Path) {
	if s.flow.Via != via && s.flow.Source.IsValid() {
		s.flow.Via = via
		a.Loop.Reroute(s.local, a.routeOf(s))
	}
}
