package node

import (
	"fmt"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/dataplane/steady"
)

// A Kernel is a steady.Engine.
type Kernel interface {
	loop.Kernel
	Attach(indexes ...int)
	SetLease(time.Duration)
}

// Orphans is a steady.Orphans.
type Orphans interface {
	steady.Survivors
	Displace(bfd.Discriminator)
}

// An engineHost is a Host that may have a kernel engine.
type engineHost interface {
	// OpenEngine comes before any link is opened.
	OpenEngine(steady.Owner) (Kernel, error)
	// FindOrphans returns nil if no earlier process has left its engine.
	FindOrphans(steady.Owner) Orphans
}

// openEngine looks for orphans whatever the config says, since the last one may have said otherwise.
func (n *Node) openEngine(c *config.Config, o *loop.Options) (err error) {
	host, ok := n.host.(engineHost)
	if !ok {
		return nil
	}
	owner := steady.Owner(c.ControlSocket)
	if orphans := host.FindOrphans(owner); orphans != nil {
		n.Survivors, o.Displace = orphans, orphans.Displace
	}
	if c.Engine == config.LoopEngine || c.ReflectOnly {
		return nil
	}
	switch n.kernel, err = host.OpenEngine(owner); {
	case err == nil && n.kernel != nil:
		o.Kernel = n.kernel
	case err != nil && c.Engine == config.KernelEngine:
		return fmt.Errorf("engine: the kernel engine cannot start: %w", err)
	case err != nil:
		n.NoKernel = fmt.Errorf("the kernel engine cannot start: %w", err)
		n.log.Warn("all sessions run in the loop", zap.Error(n.NoKernel))
	}
	return nil
}

// syncEngine follows a change of the config or of the interfaces.
func (n *Node) syncEngine(c *config.Config) {
	if n.kernel == nil {
		return
	}
	var indexes []int
	for _, name := range n.router.Beneath {
		if index := n.router.Interfaces.Named[name].Index; index != 0 {
			indexes = append(indexes, index)
		}
	}
	n.kernel.SetLease(c.RestartTime)
	n.kernel.Attach(indexes...)
	n.Loop.Recheck()
}
