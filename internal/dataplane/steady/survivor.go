package steady

import (
	"time"

	"github.com/lspoam/lspoam/bfd"
)

// A Survivor is a session that the kernel still has from an earlier process.
type Survivor struct {
	// Sent and Heard are the control packets of the two directions, with any authentication
	// section. Heard is empty if the kernel was expecting none, as at a source.
	Sent, Heard []byte
	// SentCount and ReceivedCount are the session's totals, but for the last packets that the loop had.
	SentCount, ReceivedCount uint64
	// Failed says that the peer fell silent, or ceased to say Up. The kernel then stopped sending.
	Failed bool
	// Left is how much longer the kernel goes on by itself.
	Left time.Duration
}

// Survivors finds the sessions of earlier processes, whose restart_time has not run out.
type Survivors interface {
	Survivor(local bfd.Discriminator) (Survivor, bool)
}
