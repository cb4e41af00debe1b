package node

import (
	"maps"
	"slices"

	"github.com/lspoam/lspoam/internal/dataplane/steady"
)

// OpenEngine implements engineHost.
func (s *System) OpenEngine(owner steady.Owner) (_ Kernel, err error) {
	if s.steady, err = steady.Open(owner, s.Now); err != nil {
		return nil, err
	}
	return s.steady, nil
}

// FindOrphans implements engineHost.
func (s *System) FindOrphans(owner steady.Owner) Orphans {
	orphans := steady.FindOrphans(slices.Collect(maps.Keys(s.interfaces.Named)), owner)
	if orphans == nil {
		return nil
	}
	s.others = append(s.others, orphans)
	return orphans
}

// OpenEngine opens none.
func (h trialHost) OpenEngine(steady.Owner) (Kernel, error) {
	if h.trial.LoadPrograms {
		return nil, steady.Check()
	}
	return nil, unloadedPlane{}.Prepare()
}

// FindOrphans leaves them to the real start.
func (trialHost) FindOrphans(steady.Owner) Orphans { return nil }
