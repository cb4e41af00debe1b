package session

import (
	"reflect"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/defect"
)

// A Snapshot is a session that is Up, saved in case the process dies. It lacks what changes with
// the packets: the timers in force, the counters and the sequence number.
type Snapshot struct {
	// Saved must not change once it is in a Record.
	Saved *Saved
	of    outline
}

// An outline is what a Snapshot is made from, but for the role.
type outline struct {
	config  Config
	status  bfd.Status
	memory  defect.Memory
	circuit Circuit
}

func (s *Session) outline() outline {
	status, _ := s.Reported()
	status.Key, status.DetectTime = s.Key, 0
	return outline{s.Config, status, s.Health.Memory, s.Circuit}
}

// Snapshot saves the session as the loop last reported it.
func (s *Session) Snapshot(env Env) *Snapshot {
	of := s.outline()
	return &Snapshot{s.Save(env, &of.status), of}
}

// Shows reports whether a new Snapshot of s would hold the same.
func (sn *Snapshot) Shows(s *Session) bool {
	if sn.of != s.outline() {
		return false
	}
	ingress, egress := s.saveRole()
	return reflect.DeepEqual(ingress, sn.Saved.Ingress) && reflect.DeepEqual(egress, sn.Saved.Egress)
}
