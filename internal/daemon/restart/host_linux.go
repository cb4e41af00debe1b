package restart

import (
	"context"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/agent"
)

// A Host is how a restart tells the time, waits, and reaches the agent, in real or in virtual time.
type Host interface {
	Moment() Moment
	Sleep(time.Duration)
	// Do is that of the agent.
	Do(ctx context.Context, f func()) error
}

// A Moment is by a clock that no setting of the time moves.
type Moment struct {
	Boot   string        `json:"boot_id"`
	Uptime time.Duration `json:"uptime_ns"`
}

// System is the Host of an agent that runs in real time.
type System struct{ *agent.Agent }

// Sleep implements Host.
func (System) Sleep(d time.Duration) { time.Sleep(d) }

// Moment implements Host.
func (System) Moment() Moment {
	var uptime unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_BOOTTIME, &uptime)       // every kernel has it
	boot, _ := os.ReadFile("/proc/sys/kernel/random/boot_id") // without it, the uptime alone has to do
	return Moment{strings.TrimSpace(string(boot)), time.Duration(uptime.Nano())}
}
