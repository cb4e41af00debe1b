package bootstrap

import (
	"fmt"

	"github.com/lspoam/lspoam/internal/oam/meter"
)

// A Measuring is an on-demand measurement under way.
type Measuring struct {
	// Reports delivers one report for each result and one at the end, and is then
	// closed. It has room for them all, and any goroutine may read it.
	Reports chan *meter.Report
	run     *meter.Run
}

// StartMeasuring measures a path's loss or delay. The plan must have a count.
func (a *Agent) StartMeasuring(name string, plan meter.Plan) (*Measuring, error) {
	p, err := a.active(name)
	if err != nil {
		return nil, err
	}
	if !p.HasChannel() {
		return nil, fmt.Errorf("%w measure %q: it needs a bidirectional path with an incoming label that is not null, and an associated channel", ErrCannot, name)
	}
	m := &Measuring{Reports: make(chan *meter.Report, plan.Count+2)}
	m.run, err = a.meter.NewRun(p, plan, func(news meter.News) {
		if m.Reports <- new(m.run.Report); news == meter.Ended {
			close(m.Reports)
		}
	})
	if err != nil {
		return nil, fmt.Errorf("%w count the traffic of %q: %w", ErrCannot, name, err)
	}
	m.run.SetRunning(true)
	return m, nil
}

// Stop ends the measurement, if it has not ended. It is for the agent's goroutine.
func (m *Measuring) Stop() { m.run.Stop() }
