package integration

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// A terminal is a pseudo-terminal of 24 lines, on which the binary runs.
type terminal struct {
	*process // whose output is what the screen was sent
	keyboard *os.File
}

func (d *daemon) onTerminal(args ...string) terminal {
	t := d.t
	master, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	need(t, "a pseudo-terminal", err)
	must(t, unix.IoctlSetPointerInt(int(master.Fd()), unix.TIOCSPTLCK, 0))
	must(t, unix.IoctlSetWinsize(int(master.Fd()), unix.TIOCSWINSZ, &unix.Winsize{Row: 24, Col: 120}))
	number, err := unix.IoctlGetInt(int(master.Fd()), unix.TIOCGPTN)
	must(t, err)
	slave, err := os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0)
	must(t, err)
	defer func() { _ = slave.Close() }()
	screen, err := os.Create(scratch(t) + "/screen")
	must(t, err)
	c := exec.Command(program(t), append(args, "--socket", d.socket)...)
	c.Stdin, c.Stdout, c.Stderr, c.Env = slave, slave, slave, append(os.Environ(), "TERM=xterm", "NO_COLOR=")
	must(t, c.Start())
	go func() { _, _ = io.Copy(screen, master) }() // it ends with the process
	t.Cleanup(func() { _, _, _, _ = c.Process.Kill(), c.Wait(), master.Close(), screen.Close() })
	return terminal{&process{Cmd: c, t: t, output: screen.Name()}, master}
}

func (s terminal) press(keys, want string) {
	s.t.Helper()
	_, err := s.keyboard.WriteString(keys)
	must(s.t, err)
	s.awaitPrinted(want)
}

func TestTopAndShowPickAmongTenThousandSessions(t *testing.T) {
	t.Parallel()
	subnet := loopbackSubnet()
	paths, _ := lspSet{load: load{10000, 1000 * ms}, link: "overlay", ingress: subnet + "1", egress: subnet + "2"}.paths()
	d := startDaemon(t, nil, loopbackConfig(t, subnet+"1", "log_level: error\npaths:\n"+paths))
	d.run("disable", "p777").expect(t, 0)

	top := d.onTerminal("top")
	top.press("", "1 to 20 of 10000, by state")
	top.press("G", "9981 to 10000 of 10000")
	top.press("s", "1 to 20 of 10000, by downs")
	top.press("/p777\r", `1 to 11 of 11, by downs, matching "p777"`)
	top.press("q", "\x1b[?1049l")
	if status := top.signal(0); status != 0 || !strings.Contains(top.printed(), "\x1b[36madmin-down\x1b[0m") {
		t.Errorf("status %d: %q", status, top.printed())
	}

	for args, want := range map[string]string{
		"show --state admin-down": "p777", "show --match p999 --limit 2": "p999 p9990", "show --role egress": "", "top --match p9999": "p9999",
	} {
		var names []string
		r := d.run(strings.Fields(args)...).expect(t, 0)
		for line := range strings.Lines(r.stdout) {
			if name, _, _ := strings.Cut(line, " "); name[0] == 'p' && !strings.HasSuffix(name, ":") {
				names = append(names, name)
			}
		}
		if strings.Join(names, " ") != want || strings.Contains(r.stdout, "\x1b") {
			t.Errorf("%s: %q", args, r.stdout)
		}
	}
	d.run("show", "--sort", "size").expect(t, 2, "size")
	if got := d.run("__complete", "disable", "p9998").stdout; !strings.HasPrefix(got, "p9998\n:") {
		t.Errorf("completion: %q", got)
	}
}

func TestAwkwardNameStaysText(t *testing.T) {
	t.Parallel()
	const name = `a "b" \c $(d) 'e'`
	h, _ := twoHosts(t)
	dir := scratch(t)
	d := startDaemon(t, h, writeConfig(t, fmt.Sprintf("metrics: 127.0.0.1:9884\nmetrics_per_session: true\nhooks: [{command: [/bin/sh, -c, 'printenv LSPOAM_NAME >%s/name'], events: [added]}]\n", dir)+unlimitedNode("198.51.100.1", "eth0")))
	add := func(name string) result {
		return d.run("bootstrap", name, "--fec", "ldp:192.0.2.2/32", "--link", "eth0", "--next-hop", "198.51.100.2")
	}
	add(name).expect(t, 0)
	d.run("show").expect(t, 0, "\n"+name+"  ")
	if scrape, err := h.get("127.0.0.1:9884/metrics"); !strings.Contains(scrape, `name="a \"b\" \\c $(d) 'e'"`) {
		t.Error(scrape, err)
	}
	eventually(t, func() error {
		got, _ := os.ReadFile(dir + "/name")
		return errIf(string(got) != name+"\n", "the hook got %q", got)
	})
	for _, bad := range []string{"a\nb", "\x1b[2J", "\u009b2J", "\u202eb"} {
		for _, r := range []result{add(bad).expect(t, 2, "no control characters"), d.run("show", bad), d.run("teardown", bad), d.run("disable", bad), d.run("ping", bad)} {
			if r.status == 0 || strings.Contains(r.stdout+r.stderr+d.printed(), bad) {
				t.Errorf("%q: %+v", bad, r)
			}
		}
	}
}
