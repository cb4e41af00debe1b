package meter

import (
	"fmt"

	"github.com/lspoam/lspoam/internal/model/path"
)

// OnDemand is a measurement that an operator has asked for.
type OnDemand struct {
	// Reports delivers one report for each result and one at the end, and is then
	// closed. It has room for them all, and any goroutine may read it.
	Reports chan *Report
	run     *Run
}

// Measure measures a path's loss or delay. The plan must have a count.
func (s *Meter) Measure(p *path.Path, plan Plan) (_ *OnDemand, err error) {
	if !p.HasChannel() {
		return nil, fmt.Errorf("%w measure %q: it needs a bidirectional path with an incoming label that is not null, and an associated channel", path.ErrCannot, p.Name)
	}
	m := &OnDemand{Reports: make(chan *Report, plan.Count+2)}
	m.run, err = s.NewRun(p, plan, func(news News) {
		m.Reports <- new(m.run.Report)
		if news == Ended {
			close(m.Reports)
		}
	})
	if err != nil {
		return nil, fmt.Errorf("%w count the traffic of %q: %w", path.ErrCannot, p.Name, err)
	}
	m.run.SetRunning(true)
	return m, nil
}

// Stop ends the measurement, if it has not ended. It is for the agent's goroutine.
func (m *OnDemand) Stop() { m.run.Stop() }
