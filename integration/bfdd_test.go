package integration

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const frrZebra, frrBFD = "/usr/lib/frr/zebra", "/usr/lib/frr/bfdd"

// A bfdd is FRR's BFD daemon, with the zebra that tells it of the interfaces.
type bfdd struct{ foreign }

func newBFDD(h *host, sessions []adjacency) *bfdd {
	f := &bfdd{newForeign(h, sessions, frrZebra, frrBFD, "vtysh")}
	f.spawn(frrZebra, f.arguments("zebra", "-f", os.DevNull)...)
	eventually(f.t, func() error {
		_, err := os.Stat(f.file("zserv"))
		return err
	})
	return f
}

func (f *bfdd) arguments(name string, more ...string) []string {
	return append([]string{"--vty_socket", f.dir, "-z", f.file("zserv"), "-P", "0", "-i", f.file(name + ".pid")}, more...)
}

// forEachPeer returns the lines that give every peer those settings.
func (f *bfdd) forEachPeer(settings ...string) []string {
	lines := []string{"bfd"}
	for _, a := range f.sessions {
		peer := fmt.Sprintf("peer %s local-address %s interface %s", a.address, a.local, a.iface)
		if a.iface == "" {
			peer = fmt.Sprintf("peer %s multihop local-address %s", a.address, a.local)
		}
		lines = append(append(append(lines, peer), settings...), "exit")
	}
	return lines
}

func (f *bfdd) start() {
	ms := f.interval.Milliseconds()
	f.configure(strings.Join(f.forEachPeer(fmt.Sprint("receive-interval ", ms), fmt.Sprint("transmit-interval ", ms), fmt.Sprint("detect-multiplier ", f.multiplier)), "\n") + "\n")
	f.running = f.spawn(frrBFD, f.arguments("bfdd", "-f", f.file("conf"), "--bfdctl", f.file("bfdctl"))...)
	eventually(f.t, func() error {
		if r := f.vtysh("show bfd peers"); strings.Count(r.stdout, "Status:") != len(f.sessions) {
			return errors.New(r.stdout + r.stderr)
		}
		return nil
	})
}

func (f *bfdd) vtysh(commands ...string) result {
	args := []string{"--vty_socket", f.dir, "-d", "bfdd"}
	for _, c := range commands {
		args = append(args, "-c", c)
	}
	return finish(f.t, exec.Command("vtysh", args...))
}

func (f *bfdd) set(settings ...string) {
	f.t.Helper()
	f.vtysh(append([]string{"configure"}, f.forEachPeer(settings...)...)...).expect(f.t, 0)
}

func (f *bfdd) setInterval(d time.Duration) {
	f.set(fmt.Sprint("receive-interval ", d.Milliseconds()), fmt.Sprint("transmit-interval ", d.Milliseconds()))
}

var downEvents = regexp.MustCompile(`Session down events: (\d+)`)

func (f *bfdd) count() (up, downs int) {
	shown := f.vtysh("show bfd peers", "show bfd peers counters").stdout
	for _, match := range downEvents.FindAllStringSubmatch(shown, -1) {
		n, _ := strconv.Atoi(match[1])
		downs += n
	}
	return strings.Count(shown, "Status: up"), downs
}
