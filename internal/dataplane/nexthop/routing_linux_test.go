package nexthop

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/test/namespace"
)

// beside runs a group next to a routing daemon, which start runs with routes to 198.18.0.0 on l2 and
// to 198.19.0.0 through the group's first gateway. FRR changes its user, so this needs the real root.
func beside(t *testing.T, start func(r *rig, dir string) (stop func()), programs ...string) {
	t.Helper()
	for _, name := range programs {
		_, err := exec.LookPath(name)
		namespace.Need(t, name, err)
	}
	runtime.LockOSThread() // the thread ends with the test
	namespace.Need(t, "root", unix.Unshare(unix.CLONE_NEWNET))
	r, dir := newRig(t), t.TempDir()
	r.must(os.Chmod(filepath.Dir(dir), 0o755))
	r.must(os.Chmod(dir, 0o777))
	r.ip("address add 10.0.0.1/24 dev l0", "address add 10.0.2.1/24 dev l2")
	for _, compat := range []string{"1", "0"} {
		r.sysctl("ipv4/nexthop_compat_mode", compat)
		r.move(prefixes(0, 1), hop4(0), hop4(1))
		r.arrives(to4, "f0")
		r.shows("nexthop", "proto 173", 4)
		// With no daemon to repair them, the objects must see the other's start and end.
		r.must(r.Close())
		before := r.ip("nexthop show protocol 173")
		stop := start(r, dir)
		r.arrives("198.19.0.0", "f0")
		stop()
		if after := r.ip("nexthop show protocol 173"); after != before {
			t.Fatalf("before:\n%safter:\n%s", before, after)
		}
		r.arrives(to4, "f0")

		stop = start(r, dir)
		r.arrives("198.19.0.0", "f0")
		if got := r.ip("route show 198.19.0.0"); strings.Contains(got, fmt.Sprint("nhid ", blockOf(site)/100)) {
			t.Errorf("the routing daemon uses an object of lspoam's: %s", got)
		}
		r.Kernel = r.open()
		_, err := r.Inspect([]ID{site})
		r.must(err)
		r.move(prefixes(0, 1), hop4(1))
		r.arrives(to4, "f1")
		r.arrives("198.19.0.0", "f0")
		r.move(nil)
		r.arrives(to4, "f2")
		r.move(prefixes(0, 1), hop4(1))
		r.arrives(to4, "f1")
		for line := range strings.Lines(r.ip("nexthop")) {
			if id := strings.Fields(line)[1]; len(id) == 10 && !strings.Contains(line, "proto 173") {
				t.Errorf("the routing daemon counts on from lspoam's ids: %s", line)
			}
		}
		stop()
	}
}

func (r *rig) spawn(name string, args ...string) (stop func()) {
	c := exec.CommandContext(r.Context(), name, args...)
	r.must(c.Start())
	return func() { _, _ = c.Process.Signal(syscall.SIGTERM), c.Wait() }
}

func TestBIRDAndAGroupLeaveEachOtherAlone(t *testing.T) {
	beside(t, func(r *rig, dir string) func() {
		r.must(os.WriteFile(dir+"/conf", []byte(`router id 192.0.2.1; protocol device {}
protocol kernel { learn; ipv4 { export where source = RTS_STATIC; }; }
protocol static { ipv4; route 198.18.0.0/32 via 10.0.2.2; route 198.19.0.0/32 via 10.0.0.2; }`), 0o644))
		return r.spawn("bird", "-f", "-c", dir+"/conf", "-s", dir+"/control")
	}, "bird")
}

func TestFRRAndAGroupLeaveEachOtherAlone(t *testing.T) {
	const zebra, staticd = "/usr/lib/frr/zebra", "/usr/lib/frr/staticd"
	beside(t, func(r *rig, dir string) func() {
		r.must(os.WriteFile(dir+"/conf", []byte("ip route 198.18.0.0/32 10.0.2.2\nip route 198.19.0.0/32 10.0.0.2 l0 onlink\n"), 0o644))
		spawn := func(program, conf string) func() {
			return r.spawn(program, "-f", conf, "--vty_socket", dir, "-z", dir+"/zserv", "-P", "0", "-i", filepath.Join(dir, filepath.Base(program)+".pid"))
		}
		_ = os.Remove(dir + "/zserv")
		stopZebra := spawn(zebra, os.DevNull)
		r.eventually(func() error { _, err := os.Stat(dir + "/zserv"); return err })
		stopStatic := spawn(staticd, dir+"/conf")
		return func() { stopStatic(); stopZebra() }
	}, zebra, staticd)
}
