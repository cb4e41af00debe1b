package bootstrap

import "github.com/lspoam/lspoam/bfd"

// Totals sums up a node's sessions, at no cost to the loop.
type Totals struct {
	ByState [bfd.Up + 1]int
	// Downs counts departures from Up, those of sessions that are gone included.
	Downs uint64
}

// Totals returns the sums as they were last reported.
func (a *Agent) Totals() Totals {
	t := Totals{Downs: a.downs}
	for _, s := range a.sessions {
		if !s.retired {
			t.ByState[s.status.State]++
		}
	}
	return t
}
