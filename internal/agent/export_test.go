package agent

import (
	"github.com/lspoam/lspoam/internal/model/timer"
)

// Soon sets a timer of the sessions that is due at once.
func (a *Agent) Soon(fire func()) { a.timers.After(new(timer.Timer), 0, fire) }

// ChangeSoon does the same for a timer that may change paths.
func (a *Agent) ChangeSoon(fire func()) { a.pathTimers.After(new(timer.Timer), 0, fire) }
