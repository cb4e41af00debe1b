package node

import (
	"context"
	"sync"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/oam/status"
)

// The node is its own peer on loopback: through a tap as root, and otherwise on its ports.
func TestPeersPacketsAllocateNothing(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	c, err := config.ParseYAML(`peers:
  - {address: 127.88.5.1, local: 127.88.5.2, interval: 1ms, multiplier: 255}
  - {address: 127.88.5.2, local: 127.88.5.1, interval: 1ms, multiplier: 255}`)
	must(err)
	system, err := NewSystem()
	must(err)
	defer system.Close()
	n, err := New(c, system, zap.NewNop())
	must(err)
	must(n.AddConfiguredPaths())

	// statusOf runs the loop for as long as the agent needs it.
	statusOf := func() bfd.Status {
		ctx, stop := context.WithCancel(t.Context())
		var running sync.WaitGroup
		running.Go(func() { n.Loop.Run(ctx, system.SystemClock, nil) })
		defer running.Wait()
		defer stop()
		all, _, _ := n.Agent.List(status.Query{})
		return all[0].Status
	}
	run := func() {
		for range 20 {
			n.Loop.Step()
			time.Sleep(time.Millisecond)
		}
	}
	run()
	before := statusOf()
	allocations := testing.AllocsPerRun(5, run)
	if after := statusOf(); allocations != 0 || after.Received < before.Received+50 {
		t.Errorf("%v allocations: %+v", allocations, after)
	}
}
