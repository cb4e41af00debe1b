// Package config reads a node's config into typed values, and reports every
// error in it with its key. configs/reference.yaml is the manual of the keys.
package config

import (
	"net/netip"
	"reflect"
	"time"

	"go.uber.org/zap/zapcore"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/accept"
	"github.com/lspoam/lspoam/internal/model/path"
)

// DefaultSocket is where the daemon listens unless told otherwise.
const DefaultSocket = "/run/lspoam/control.sock"

// longestWait is the limit of the keys that delay an alarm or a removal.
const longestWait = 365 * 24 * time.Hour

// A Config is a valid config. It never changes once a node runs with it.
type Config struct {
	Node          Node
	ControlSocket string
	// StateDir is empty if nothing is to be stored.
	StateDir string
	// HistorySize is the most bytes that the journal takes.
	HistorySize int64
	// RestartTime is how long peers are asked to wait during a planned restart.
	RestartTime time.Duration
	// AdminDownGrace is how long a far end may stay administratively down without an alarm.
	AdminDownGrace time.Duration
	Flapping       path.FlapLimit
	// Metrics is the zero value if metrics are off.
	Metrics           netip.AddrPort
	MetricsPerSession bool
	LogLevel          zapcore.Level
	// Priority is the real-time priority of the loop, or zero.
	Priority  int
	Engine    Engine
	Links     []Link
	Keys      map[bfd.KeyID]*bfd.Key
	Accept    accept.Policy
	Reflector accept.Reflector
	// ReflectOnly is set by KeepOnlyReflectors.
	ReflectOnly bool
	Hooks       []Hook
	// Paths has the paths, followed by the IP peers.
	Paths []*path.Path
	// LDP is nil unless the node follows FRR.
	LDP    *LDP
	Groups []*Group
	// Kernel is nil unless the node takes paths from the kernel's tables.
	Kernel *Kernel
}

// Node is this node's identity, and how it sends echo requests.
type Node struct {
	path.Identity
	// Name is the one in events. It is empty if the config gives none.
	Name     string
	EchoForm EchoForm
	FarEnds  []FarEnd
	// RequestRate is the most requests a second toward one next hop.
	RequestRate int
	Forwarder   Forwarder
	// VRF names the VRF device that has the node's addresses. It is empty for the default VRF.
	VRF string
}

// An Engine is what moves the packets of a session while it is Up and nothing changes.
type Engine string

// Engines. With either of the last two, the loop keeps the sessions that the kernel cannot take.
const (
	LoopEngine Engine = "loop"
	// AutoEngine falls back to the loop if the kernel engine cannot start. KernelEngine fails then.
	AutoEngine   Engine = "auto"
	KernelEngine Engine = "kernel"
)

// A LinkProtocol is what a link carries.
type LinkProtocol uint8

// Protocols of links.
const (
	MPLS LinkProtocol = iota + 1
	L2TPOverUDP
	L2TPOverIP
)

// A Link has either an Interface, or a Local address for its Protocol.
type Link struct {
	Name      string
	Interface string
	Protocol  LinkProtocol
	Local     netip.AddrPort
}

func read(root value) *Config {
	c := &Config{}
	m := root.mapping()
	c.Node = readNode(m.get("node"), hasOnlyPeers(m))
	c.ControlSocket = readSocket(m.get("control_socket"))
	c.StateDir = m.get("state_dir").fileName()
	c.HistorySize = m.get("history_size").size(64<<20, 1<<20, 64<<30)
	c.RestartTime = m.get("restart_time").duration(10*time.Second, time.Second, 10*time.Minute)
	c.AdminDownGrace = m.get("admin_down_grace").duration(time.Hour, 0, longestWait)
	c.Flapping = readFlapping(m.get("flapping"))
	c.Metrics, c.MetricsPerSession = parsed(m.get("metrics"), netip.AddrPort{}, parseListenAddress), m.get("metrics_per_session").flag()
	c.LogLevel = choose(m.get("log_level"), zapcore.InfoLevel, zapcore.DebugLevel, zapcore.InfoLevel, zapcore.WarnLevel, zapcore.ErrorLevel)
	c.Priority = int(m.get("realtime_priority").number(10, 0, 99))
	c.Engine = choose(m.get("engine"), LoopEngine, AutoEngine, KernelEngine, LoopEngine)
	c.Links = readLinks(m.get("links"))
	c.Keys = readKeys(m.get("keys"))
	c.Accept = c.readAccept(m.get("accept"))
	c.Node.FarEnds = readFarEnds(m.get("far_ends"))
	c.Reflector = c.readReflector(m.get("reflector"))
	c.Hooks = readHooks(m.get("hooks"))

	names, table := make(map[string]string), path.NewTable(&c.Node.Identity)
	for _, v := range m.get("paths").listOfAtMost(path.Max) {
		p := c.readPath(v)
		if other, taken := names[p.Name]; taken && p.Name != "" {
			v.child("name").fail("%s has that name too", other)
		}
		if conflict := table.Admits(p, c.Reflector.Targets); conflict != nil {
			v.child(conflict.Key).fail("%s", conflict.Reason)
		}
		table.Add(p)
		names[p.Name] = v.key
		c.Paths = append(c.Paths, p)
	}
	c.LDP = c.readLDP(m.get("ldp"))
	c.Kernel = c.readKernel(m.get("kernel"))
	c.readPeers(m.get("peers").listOfAtMost(path.Max-len(c.Paths)), names)
	c.Groups = c.readGroups(m.get("protect"))
	m.finish()
	for _, p := range c.Paths {
		p.Configured = true
	}
	return c
}

func readFlapping(v value) path.FlapLimit {
	m := v.mapping()
	defer m.finish()
	return path.FlapLimit{Count: int(m.get("count").number(5, 0, 100)), Window: m.get("window").duration(5*time.Minute, 10*time.Second, 24*time.Hour)}
}

func readSocket(v value) string {
	const longestSocketPath = 107
	socket := v.textOr(DefaultSocket)
	if len(socket) > longestSocketPath {
		v.fail("a socket's path has at most %d bytes, and this has %d", longestSocketPath, len(socket))
	}
	return socket
}

// HasKey reports whether a key, which may be nil, is among the config's with the same secret.
func (c *Config) HasKey(k *bfd.Key) bool {
	return k != nil && (c.Keys[k.ID()] == k || reflect.DeepEqual(c.Keys[k.ID()], k))
}
