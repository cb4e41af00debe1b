package integration

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

// An adjacency is a plain IP BFD session, as one of its ends sees it.
type adjacency struct {
	address, local string
	iface          string // empty for multihop
	auth           string // the type of its key, if any
}

func (a adjacency) mirrored() adjacency { return adjacency{a.local, a.address, a.iface, a.auth} }

func mirrored(all []adjacency) (far []adjacency) {
	for _, a := range all {
		far = append(far, a.mirrored())
	}
	return far
}

// A pace is the timers of a speaker's sessions.
type pace struct {
	interval   time.Duration
	multiplier int
}

// leisurely outlasts any stall of the machine.
var leisurely = pace{100 * time.Millisecond, 20}

func peersConfig(all []adjacency) string { return leisurely.peersConfig(all) }

// peersConfig returns the keys and the peers of a config. A key's id is its session's index.
func (p pace) peersConfig(all []adjacency) string {
	var keys, peers []string
	for i, a := range all {
		peer := fmt.Sprintf("address: '%s', local: '%s', interval: %v, multiplier: %d, ", a.address, a.local, p.interval, p.multiplier)
		if a.iface == "" {
			peer += "multihop: true"
		} else {
			peer += "interface: " + a.iface
		}
		if a.auth != "" {
			keys, peer = append(keys, fmt.Sprintf("{id: %d, type: %s, secret: s3cret}", i, a.auth)), fmt.Sprintf("%s, key: %d", peer, i)
		}
		peers = append(peers, "{"+peer+"}")
	}
	return fmt.Sprintf("keys: [%s]\npeers: [%s]\n", strings.Join(keys, ", "), strings.Join(peers, ",\n"))
}

// A speaker is another implementation of BFD. It starts at its pace.
type speaker interface {
	start()
	kill()
	setInterval(time.Duration)
	// count returns how many sessions are Up, and how often one has left Up.
	count() (up, downs int)
}

// awaitUp waits until exactly n of a speaker's sessions are Up.
func awaitUp(t testing.TB, s speaker, n int) {
	t.Helper()
	eventually(t, func() error {
		if up, _ := s.count(); up != n {
			return fmt.Errorf("%T has %d sessions up, want %d", s, up, n)
		}
		return nil
	})
}

// A foreign program keeps its files in one folder.
type foreign struct {
	t        testing.TB
	host     *host
	dir      string
	sessions []adjacency
	running  *exec.Cmd
	pace
}

func newForeign(h *host, sessions []adjacency, programs ...string) foreign {
	h.t.Helper()
	for _, name := range programs {
		_, err := exec.LookPath(name)
		need(h.t, name, err)
	}
	program(h.t) // whose build opens the way to the folder
	f := foreign{t: h.t, host: h, dir: scratch(h.t), sessions: sessions, pace: leisurely}
	must(h.t, os.Chmod(f.dir, 0o777)) // FRR gives up root
	return f
}

func (f *foreign) file(name string) string { return filepath.Join(f.dir, name) }

func (f *foreign) configure(text string) {
	must(f.t, os.WriteFile(f.file("conf"), []byte(text), 0o644))
}

// spawn runs a program until the test ends.
func (f *foreign) spawn(name string, args ...string) *exec.Cmd {
	f.t.Helper()
	c := exec.Command(name, args...)
	must(f.t, f.host.do(c.Start))
	f.t.Cleanup(func() { _, _ = c.Process.Signal(syscall.SIGKILL), c.Wait() })
	return c
}

func (f *foreign) kill() { _, _ = f.running.Process.Kill(), f.running.Wait() }
