package config

import (
	"net/netip"
	"slices"
	"time"

	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/oamtlv"
)

// Watch says which of the FECs that the daemon learns by itself get a session.
type Watch struct {
	// Prefixes holds those within which a FEC gets a session, on the terms of Monitor.
	Prefixes []netip.Prefix
	Monitor  *path.Monitor
	// ForgetAfter is how long a watched FEC stays, with an alarm, once it has no label.
	ForgetAfter time.Duration
}

// Monitors reports whether a FEC gets a session.
func (w *Watch) Monitors(fec netip.Prefix) bool { return path.IsWithin(fec, w.Prefixes) }

// WatchOf returns nil unless a source is one of the daemon's own, and the config has its key.
func (c *Config) WatchOf(source string) *Watch {
	switch {
	case source == LDPSource && c.LDP != nil:
		return &c.LDP.Watch
	case source == KernelSource && c.Kernel != nil:
		return &c.Kernel.Watch
	default:
		return nil
	}
}

// readWatch reads the keys that ldp and kernel share, and finishes m, which is the mapping of v.
func (c *Config) readWatch(v value, m *mapping) (w Watch) {
	prefixes, monitor := m.get("prefixes"), m.get("monitor")
	for _, prefix := range prefixes.list() {
		w.Prefixes = append(w.Prefixes, prefix.prefix())
	}
	if monitor.set && len(w.Prefixes) == 0 {
		prefixes.fail("monitor applies to the FECs within these, and there are none; give a list such as [192.0.2.0/24]")
	}
	w.ForgetAfter = m.get("forget_after").duration(time.Hour, 0, longestWait)
	if len(c.Node.Addresses) == 0 {
		v.fail("it needs node.address, since its paths have no way back but IP")
		return w
	}
	// All that a monitor depends on is the same in every learned path.
	w.Monitor = c.readMonitor(monitor, &path.Path{FEC: lspping.FECStack{lspping.LDP{}}, Out: &path.Out{}})
	if w.Monitor.Dialect == oamtlv.None && w.Monitor.Local != 0 {
		monitor.child("discriminator").fail("each session needs its own; configure it under paths")
	}
	m.finish()
	if !slices.ContainsFunc(c.Links, func(link Link) bool { return link.Interface != "" }) {
		v.fail("it needs a link for each interface that carries labelled traffic, and there is none")
	}
	return w
}
