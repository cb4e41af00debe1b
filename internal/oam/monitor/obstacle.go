package monitor

import "github.com/lspoam/lspoam/internal/session"

// obstacle says what is wrong with the interface or the VRF that a session needs, if anything.
func (t *Table) obstacle(s *session.Session) string {
	if problem := t.Router.Obstacle(s.Path()); problem != "" || !hasRoutedReturn(s) {
		return problem
	}
	return t.Router.VRFObstacle(t.Router.Node.VRF)
}

// followNodeVRF is for an egress that may have got or lost a reverse path, without which it needs the node's VRF.
func (t *Table) followNodeVRF(e *entry) {
	if t.Router.Node.VRF != "" && !e.ended {
		t.followLink(e)
	}
}

// hasRoutedReturn reports whether the packets from an LSP's egress to its ingress follow the routing table.
func hasRoutedReturn(s *session.Session) bool {
	p := s.Path()
	if p.Peer != nil || !s.Flow.Source.IsValid() {
		return false
	}
	if _, isEgress := s.Role.(*session.Egress); isEgress || p.Out == nil && p.NoOut == nil {
		return p.Out == nil && s.Flow.Via == nil
	}
	return p.In == nil && (p.Monitor == nil || len(p.Monitor.ReversePath) == 0)
}
