package event

import (
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/drop"
)

// A RecentPacket is one of the last that a session had while it was Up.
type RecentPacket struct {
	// Age counts back from the report.
	Age        time.Duration
	Sent       bool
	State      bfd.State
	Diag       bfd.Diag
	Flags      bfd.Flags
	DetectMult uint8
	Dropped    drop.Reason
}
