package guest

import (
	"errors"
	"io/fs"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// .ci/install builds the packages, and gives them to the guest.
const (
	packageFolder = "/job/files"
	releasedDeb   = packageFolder + "/released.deb"
	newDeb        = packageFolder + "/new.deb"
	imageArchive  = packageFolder + "/image.tar"

	installedConfig = "/etc/lspoam/lspoam.yaml"
	storeFolder     = "/var/lib/lspoam"

	// The names of the IP sessions.
	peerA, peerB = "198.51.100.1", "198.51.100.2"
)

// A packageLab has router a, which runs the package's unit, and its peer b.
type packageLab struct {
	t      *testing.T
	a, b   *router
	config string // of a
}

// The steps build on each other, since each install takes seconds here.
func TestPackageFromInstallToPurge(t *testing.T) {
	l := newPackageLab(t)
	l.install(releasedDeb)
	l.upgradeWithNoDown()
	l.badConfigLeavesTheDaemonRunning()
	l.crashIsFollowedByARestart()
	l.failingStartIsTriedUntilItWorks()
	l.badConfigIsNotTriedAgain()
	l.purge()
	l.install(newDeb)
	l.purge()
}

func newPackageLab(t *testing.T) *packageLab {
	needGuest(t)
	if _, err := os.Stat(packageFolder); err != nil {
		t.Skip("needs the packages: use .ci/install")
	}
	// The package's scripts must find the package's program.
	t.Setenv("PATH", "/usr/sbin:/usr/bin:/usr/local/bin")
	a, b := newRouter(t, "a", "192.0.2.1"), newRouter(t, "b", "192.0.2.2")
	connect(a, "east", "198.51.100.1/30", b, "west", "198.51.100.2/30")
	a.ip("route add 192.0.2.2 via 198.51.100.2")
	b.ip("route add 192.0.2.1 via 198.51.100.1")
	b.startDaemon(b.baseConfig() + `
paths: [{name: from-a, fec: "generic:192.0.2.2/32", in: {label: 100}}]
peers: [{address: 198.51.100.1, local: 198.51.100.2, interface: west, interval: 1s, multiplier: 5}]`)

	// This is the only change to the unit.
	a.sh("mkdir -p /run/systemd/system/lspoam.service.d")
	dropIn := "[Service]\nNetworkNamespacePath=/run/netns/" + a.name + "\n"
	must(t, os.WriteFile("/run/systemd/system/lspoam.service.d/router.conf", []byte(dropIn), 0o644))
	must(t, os.Symlink("/run/lspoam/control.sock", a.socket()))
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(a.run("journalctl", "--unit", "lspoam", "--lines", "40").stdout)
		}
	})
	return &packageLab{t, a, b, a.baseConfig() + `
state_dir: ` + storeFolder + `
restart_time: 30s
paths:
  - name: to-b
    fec: generic:192.0.2.2/32
    out: {link: east, next_hop: 198.51.100.2, labels: [100]}
    monitor: {interval: 1s, multiplier: 5}
peers: [{address: 198.51.100.2, local: 198.51.100.1, interface: east, interval: 1s, multiplier: 5}]
`}
}

func (l *packageLab) install(deb string) {
	l.a.run("dpkg", "-i", deb).expect(l.t, 0)
	l.a.run("systemctl", "is-active", "lspoam").expect(l.t, 3, "inactive")
	l.configure(l.config)
	l.a.sh("systemctl enable --now lspoam")
	l.awaitUp()
}

func (l *packageLab) configure(text string) {
	must(l.t, os.WriteFile(installedConfig, []byte(text), 0))
}

func (l *packageLab) property(name string) string {
	return strings.TrimSpace(l.a.run("systemctl", "show", "--value", "--property", name, "lspoam").expect(l.t, 0).stdout)
}

func (l *packageLab) awaitUp() {
	l.t.Helper()
	l.a.await("to-b", isUp)
	l.a.await(peerB, isUp)
	l.b.await(peerA, isUp)
}

// expectNoDown also wants the daemon to run the program that is now on disk.
func (l *packageLab) expectNoDown() {
	l.t.Helper()
	l.a.sh("test /proc/%s/exe -ef /usr/bin/lspoam", l.property("MainPID"))
	l.awaitUp()
	atPeer := l.b.sessions()
	if len(atPeer) != 2 || slices.ContainsFunc(atPeer, func(s session) bool { return !isUp(s) || s.Downs > 0 }) {
		l.t.Fatalf("the peer has %+v, want two sessions that were never Down", atPeer)
	}
}

func (l *packageLab) upgradeWithNoDown() {
	l.a.run("dpkg", "-i", newDeb).expect(l.t, 0)
	l.expectNoDown()
}

func (l *packageLab) badConfigLeavesTheDaemonRunning() {
	before := l.property("MainPID")
	l.configure(l.config + "no_such_key: 1\n")
	l.a.run("systemctl", "reload", "lspoam").expect(l.t, 1)
	l.a.run("dpkg", "-i", newDeb).expect(l.t, 0, "no_such_key", "The old lspoam goes on running", "and then run:\n  lspoam restart\n")
	const command = "lspoam restart --socket /run/lspoam/control.sock"
	l.a.run("sh", "-c", command).expect(l.t, 1, "no_such_key")
	if now := l.property("MainPID"); now != before {
		l.t.Fatalf("the daemon was process %s, and is now %s", before, now)
	}
	l.configure(l.config)
	l.a.run("sh", "-c", command).expect(l.t, 0)
	l.expectNoDown()
}

// awaitRestarts waits until systemd has restarted the daemon that many times since the last start by hand.
func (l *packageLab) awaitRestarts(want int) {
	l.t.Helper()
	eventually(l.t, func() error {
		count, err := strconv.Atoi(l.property("NRestarts"))
		return errors.Join(err, errIf(count < want, "systemd has restarted the daemon %d times, want %d", count, want))
	})
}

func (l *packageLab) awaitState(want string) {
	l.t.Helper()
	eventually(l.t, func() error {
		state := l.property("ActiveState")
		return errIf(state != want, "the unit is %s, want %s", state, want)
	})
}

func (l *packageLab) crashIsFollowedByARestart() {
	for i, signal := range []string{"SIGABRT", "SIGKILL"} {
		l.a.sh("systemctl kill --kill-whom=main --signal=%s lspoam", signal)
		l.awaitRestarts(i + 1)
		l.awaitState("active")
	}
	l.awaitUp()
}

func (l *packageLab) failingStartIsTriedUntilItWorks() {
	// A start is so slow here that it might never reach systemd's default limit of 5 in 10 s.
	if limit := l.property("StartLimitIntervalUSec"); limit != "0" {
		l.t.Errorf("systemd limits the starts within %s", limit)
	}
	// The daemon refuses a store of a newer format, and exits with 1.
	l.a.sh("cd %s; cp format /run/format; echo 99 >format; systemctl restart --no-block lspoam", storeFolder)
	l.awaitRestarts(6)
	l.a.sh("cp /run/format %s/format", storeFolder)
	l.awaitState("active")
}

func (l *packageLab) badConfigIsNotTriedAgain() {
	l.configure("no_such_key: 1")
	l.a.run("systemctl", "restart", "lspoam").expect(l.t, 1)
	l.awaitState("failed")
	l.configure(l.config)
	l.a.sh("systemctl start lspoam")
}

func (l *packageLab) purge() {
	process := "/proc/" + l.property("MainPID")
	l.a.run("dpkg", "--purge", "lspoam").expect(l.t, 0)
	for _, name := range []string{
		process, "/usr/bin/lspoam", "/etc/lspoam", storeFolder, "/run/lspoam",
		"/etc/systemd/system/multi-user.target.wants/lspoam.service",
	} {
		if _, err := os.Lstat(name); !errors.Is(err, fs.ErrNotExist) {
			l.t.Errorf("the purge left %s", name)
		}
	}
}
