package config

import "time"

// LDPSource is the source of the paths that are learned from FRR.
const LDPSource = "ldp"

// LDP says how to follow FRR's ldpd.
type LDP struct {
	Watch
	// RunDir holds the vty sockets of ldpd and zebra.
	RunDir string
	// Hold is how long a path outlasts a restart of FRR, or the loss of its LDP session.
	Hold time.Duration
}

func (c *Config) readLDP(v value) *LDP {
	if !v.set {
		return nil
	}
	m := v.mapping()
	l := &LDP{RunDir: m.get("run_dir").textOr("/run/frr"), Hold: m.get("hold").duration(3*time.Minute, time.Second, 24*time.Hour)}
	l.Watch = c.readWatch(v, m)
	return l
}
