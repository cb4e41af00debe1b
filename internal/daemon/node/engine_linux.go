package node

import (
	"maps"
	"slices"

	"github.com/lspoam/lspoam/internal/dataplane/steady"
)

// OpenEngine implements engineHost.
func (s *System) OpenEngine() (_ Kernel, err error) {
	if s.steady, err = steady.Open(s.Now); err != nil {
		return nil, err
	}
	return s.steady, nil
}

// FindOrphans implements engineHost.
func (s *System) FindOrphans() Orphans {
	orphans := steady.FindOrphans(slices.Collect(maps.Keys(s.interfaces.Named)))
	if orphans == nil {
		return nil
	}
	s.others = append(s.others, orphans)
	return orphans
}

// OpenEngine opens none.
func (h trialHost) OpenEngine() (Kernel, error) {
	if h.trial.LoadPrograms {
		return nil, steady.Check()
	}
	return nil, unloadedPlane{}.Prepare()
}

// FindOrphans leaves them to the real start.
func (trialHost) FindOrphans() Orphans { return nil }
