package sim

import (
	"fmt"
	"strings"
	"time"
)

// The settings of every node in a layout. Each is short, so that a seed outlasts it.
const (
	egressExpiry   = 6 * time.Second
	adminDownGrace = 15 * time.Second
	forgetAfter    = 30 * time.Second
	shortRestart   = 3 * time.Second
)

// A layout is one path between A and B, which A watches.
type layout struct {
	name string
	// setups holds those of A and B, twice. A reload from one pair to the other replaces the session.
	setups [2][2]setup
	traits
}

type traits uint8

const (
	bothWatch   traits = 1 << iota // B watches the other direction
	independent                    // the mode
	provisioned                    // there is no bootstrap
	seamless                       // B is a reflector
	learned                        // A has the path from LDP
	branched                       // it forks at host 11, to 12 and 13
	withKey
)

func (t traits) has(other traits) bool { return t&other == other }

// Ways to replace a session: a text of the setups, and what takes its place.
var (
	addIntegrity     = [2]string{"integrity: false", "integrity: true"}
	changeKeyType    = [2]string{"meticulous-keyed-sha1", "meticulous-keyed-md5"}
	changeReflector  = [2]string{"1.2.3.4", "1.2.3.5"}
	leaveRFC5884     = [2]string{"rfc5884", "draft01"}
	nameTheInterface = [2]string{"multihop: false", oneHop}
)

func newLayout(name string, a, b setup, replace [2]string, t traits) *layout {
	l := &layout{name: name, traits: t}
	for end, s := range []setup{a, b} {
		s.keys, s.stored, s.accept = key7, true, fmt.Sprint("expire: ", egressExpiry)
		s.top += fmt.Sprintf("\nrestart_time: %v\nadmin_down_grace: %v", shortRestart, adminDownGrace)
		s.top += "\nflapping: {window: 24h}" // so that, within a seed, only Up ends an alarm
		s = s.with("10ms", "700ms")
		l.setups[0][end], l.setups[1][end] = s, s.with(replace[:]...)
	}
	if strings.Contains(name, "key") {
		l.traits |= withKey
	}
	return l
}

// replaceable adds to a monitor what it takes to replace its session.
func replaceable(monitor string) (string, [2]string) {
	switch {
	case strings.Contains(monitor, "key"):
		return monitor, changeKeyType
	case strings.Contains(monitor, "rfc5884"):
		return monitor, leaveRFC5884
	default:
		return monitor + ", " + addIntegrity[0], addIntegrity
	}
}

// layouts holds every dialect in each of its encapsulations and modes, and every other kind of session.
var layouts = func() (all []*layout) {
	for _, name := range []string{"bootstrap: rfc5884", "bootstrap: auto", "bootstrap: draft01, timers: ping", "key: 7, timers: ping"} {
		monitor, replace := replaceable(name)
		all = append(all, newLayout("one way, "+name, paths(ingressPath(monitor)), paths(egressPath), replace, 0))
	}
	for _, x := range []struct {
		name string
		traits
	}{
		{"bootstrap: rfc5884", 0},
		{"bootstrap: rfc7759, key: 7", 0},
		{"bootstrap: draft01, encap: gach, key: 7", 0},
		{"bootstrap: rfc7759, encap: gach, timers: ping", 0},
		{"cv: true", 0},
		{"cv: true, bootstrap: draft01", 0},
		{"cv: true, bootstrap: none", bothWatch | provisioned},
		{"encap: udp, bootstrap: none, key: 7", bothWatch | provisioned},
		{"cv: true, mode: independent", independent | bothWatch},
		{"mode: independent, bootstrap: draft01", independent | bothWatch},
		{"mode: independent, bootstrap: rfc7759", independent},
		{"cv: true, mode: independent, bootstrap: none, key: 7", independent | bothWatch | provisioned},
	} {
		monitor, replace := replaceable(x.name)
		a, b := bothEnds(1, "", monitor)
		if !x.has(bothWatch) {
			b = paths(lsp(1, false, ""))
		}
		all = append(all, newLayout(x.name, a, b, replace, x.traits))
	}
	for _, how := range []string{"multihop: false", multihop + ", key: 7"} {
		replace := map[bool][2]string{false: nameTheInterface, true: changeKeyType}[strings.Contains(how, "key")]
		a, b := setup{peers: []string{peer(addrB, addrA, how)}}, setup{peers: []string{peer(addrA, addrB, how)}}
		all = append(all, newLayout("peers, "+how, a, b, replace, bothWatch|provisioned))
	}
	for _, name := range []string{"interface-cw-control-word-bfd-ach-status-", "udp-nocw-ttl-bfd-udp-", "l2tp_ip-cw-control-word-bfd-ach-"} {
		x, monitor := wires(name)[0], "monitor: {interval: 10ms, "+addIntegrity[0]+"}"
		all = append(all, newLayout("VCCV "+x.String(), x.end(addrA, monitor), x.end(addrB, monitor), addIntegrity, bothWatch|provisioned))
	}
	for _, on := range []string{"LSP", "pseudowire"} {
		ends := seamlessPairs("", "")[on]
		all = append(all, newLayout("S-BFD, "+on, ends[0], ends[1], changeReflector, seamless|provisioned))
	}
	for _, name := range []string{"bootstrap: rfc5884", "bootstrap: auto"} {
		monitor, replace := replaceable(name)
		a := setup{top: fmt.Sprintf("ldp: {prefixes: [192.0.2.0/24], forget_after: %v, monitor: {interval: 10ms, %s}}", forgetAfter, monitor)}
		all = append(all, newLayout("LDP, "+name, a, paths(egressPath), replace, learned))
	}
	monitor, replace := replaceable("multipath: true, verify_interval: 10s")
	return append(all, newLayout("multipath", viaTransit(monitor), poppedEgress, replace, branched))
}()
