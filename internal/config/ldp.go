package config

import (
	"net/netip"
	"slices"
	"time"

	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
)

// LDPSource is the source of the paths that are learned from FRR.
const LDPSource = "ldp"

// LDP says how to follow FRR's ldpd.
type LDP struct {
	// RunDir holds the vty sockets of ldpd and zebra.
	RunDir string
	// Each FEC within Prefixes gets a session with the settings in Monitor.
	Prefixes []netip.Prefix
	Monitor  *path.Monitor
	// Hold is the key ldp.hold: how long a path is kept after FRR restarts or its LDP session is lost.
	Hold time.Duration
	// ForgetAfter is how long a monitored FEC is kept, with an alarm, after it loses its label.
	ForgetAfter time.Duration
}

// Monitors reports whether a FEC gets a session.
func (l *LDP) Monitors(fec netip.Prefix) bool {
	return slices.ContainsFunc(l.Prefixes, func(p netip.Prefix) bool { return p.Bits() <= fec.Bits() && p.Contains(fec.Addr()) })
}

func (c *Config) readLDP(v value) *LDP {
	if !v.set {
		return nil
	}
	m := v.mapping()
	l := &LDP{RunDir: m.get("run_dir").textOr("/run/frr")}
	prefixes, monitor := m.get("prefixes"), m.get("monitor")
	for _, prefix := range prefixes.list() {
		l.Prefixes = append(l.Prefixes, prefix.prefix())
	}
	if monitor.set && len(l.Prefixes) == 0 {
		prefixes.fail("monitor applies to the FECs within these, and there are none; give a list such as [192.0.2.0/24]")
	}
	l.Hold = m.get("hold").duration(3*time.Minute, time.Second, 24*time.Hour)
	l.ForgetAfter = m.get("forget_after").duration(time.Hour, 0, longestWait)

	if len(c.Node.Addresses) == 0 {
		v.fail("it needs node.address, since an LDP path has no way back but IP")
		return l
	}
	// All learned paths are alike in what the monitor is checked against, so one example will do.
	l.Monitor = c.readMonitor(monitor, &path.Path{FEC: lspping.FECStack{lspping.LDP{}}, Out: &path.Out{}})
	m.finish()
	if !slices.ContainsFunc(c.Links, func(link Link) bool { return link.Interface != "" }) {
		v.fail("it needs a link for each interface that carries labelled traffic, and there is none")
	}
	return l
}
