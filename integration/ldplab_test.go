package integration

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"testing"

	"github.com/vishvananda/netlink"
)

// The LDP lab is four routers in a row, with the addresses 192.0.2.1 to 4:
//
//	a ── p1 ── p2 ── b
//
// Each runs lspoam and FRR. The kernel forwards IP by static routes, and on p1 and p2
// Open vSwitch switches the labels that LDP distributes.
type ldpLab struct {
	a, p1, p2, b *router
	all          []*router
}

const (
	fecOfA = "192.0.2.1/32"
	fecOfB = "192.0.2.4/32"
	// spareFEC is a second address of b.
	spareFEC = "192.0.2.44/32"
)

const (
	transitConfig = `
node: {address: %s}
links: [%s]
accept: {from: [192.0.2.0/24], multiplier: 15}
ldp:
  run_dir: %s
`
	// edgeConfig is added to that.
	edgeConfig = `
  prefixes: [192.0.2.1, 192.0.2.4, 192.0.2.44]
  monitor: {interval: 200ms, multiplier: 15}
`
	// enterScript runs its arguments on a router.
	enterScript = `#!/bin/sh
export PATH='%[1]s':"$PATH" LSPOAM_SOCKET='%[2]s/lspoam.sock'
export OVS_RUNDIR='%[2]s' OVS_DBDIR='%[2]s' OVS_LOGDIR='%[2]s' OVS_SYSCONFDIR='%[2]s'
[ "$1" = vtysh ] && shift && set -- vtysh --vty_socket '%[2]s' "$@"
exec nsenter --net=/proc/%[3]d/fd/%[4]d "$@"
`
)

// A router is a host of the lab, with a folder for all that its programs write.
type router struct {
	*host
	name, address string
	dir           string
	enter         string // its enterScript
	ports         []port

	lspoam      *daemon
	zebra, ldpd *peerProcess
	flows       string // as last given to its switch
}

// A port is a router's end of a veth.
type port struct {
	netlink.Link
	far        *router
	farMAC     net.HardwareAddr
	farAddress string
}

func startLDPLab(t *testing.T) *ldpLab {
	for _, tool := range []string{zebraProgram, ldpdProgram, "vtysh", "ovsdb-server", "ovs-vswitchd", "nsenter", "unshare"} {
		_, err := exec.LookPath(tool)
		need(t, "FRR, Open vSwitch and util-linux", err)
	}
	_, err := os.Stat("/dev/net/tun")
	need(t, "TUN devices, for Open vSwitch", err)
	need(t, "root, to make mount namespaces", exec.Command("unshare", "--mount", "true").Run())

	l, dir := &ldpLab{}, scratch(t)
	for i, name := range []string{"a", "p1", "p2", "b"} {
		l.all = append(l.all, newRouter(t, dir, name, fmt.Sprint("192.0.2.", i+1)))
	}
	l.a, l.p1, l.p2, l.b = l.all[0], l.all[1], l.all[2], l.all[3]
	l.wire()
	for _, r := range l.all {
		r.startZebra()
		r.startLDPD()
		r.enableLDP()
		if r == l.a || r == l.b {
			r.startLSPOAM(edgeConfig[1:])
		} else {
			r.startLSPOAM("")
		}
	}
	for _, r := range []*router{l.p1, l.p2} {
		r.startSwitch()
		for _, fec := range []string{fecOfA, fecOfB, spareFEC} {
			r.binding(fec)
		}
		eventually(t, r.programSwitch)
	}
	return l
}

func newRouter(t *testing.T, labDir, name, address string) *router {
	r := &router{host: newHost(t), name: name, address: address, dir: filepath.Join(labDir, name+".run"), enter: filepath.Join(labDir, name)}
	must(t, os.Mkdir(r.dir, 0o755))
	must(t, writeScript(r.enter, fmt.Sprintf(enterScript, filepath.Dir(program(t)), r.dir, os.Getpid(), int(r.ns))))
	must(t, r.do(func() error { return os.WriteFile("/proc/sys/net/ipv4/ip_forward", []byte("1"), 0) }))
	must(t, r.LinkSetUp(loopbackDevice))
	must(t, r.AddrAdd(loopbackDevice, r.parseAddress(address+"/32")))
	return r
}

// writeScript keeps other tests from forking meanwhile, since a child that held the file
// open for writing would keep it from being run.
func writeScript(file, text string) error {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	return os.WriteFile(file, []byte(text), 0o755)
}

var loopbackDevice = &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: 1}}

func (r *router) parseAddress(text string) *netlink.Addr {
	address, err := netlink.ParseAddr(text)
	must(r.t, err)
	return address
}

// wire joins each router's east to the next one's west, and adds the routes.
func (l *ldpLab) wire() {
	for i, east := range l.all[1:] {
		west, t := l.all[i], east.t
		must(t, west.LinkAdd(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "east", TxQLen: -1}, PeerName: "west", PeerNamespace: netlink.NsFd(east.ns)}))
		westAddress, eastAddress := fmt.Sprint("198.51.100.", 4*i+1), fmt.Sprint("198.51.100.", 4*i+2)
		westEnd, eastEnd := west.raise("east", westAddress), east.raise("west", eastAddress)
		west.ports = append(west.ports, port{westEnd, east, eastEnd.Attrs().HardwareAddr, eastAddress})
		east.ports = append(east.ports, port{eastEnd, west, westEnd.Attrs().HardwareAddr, westAddress})
	}
	must(l.b.t, l.b.AddrAdd(loopbackDevice, l.b.parseAddress(spareFEC)))
	for i, r := range l.all {
		west, east := r.ports[0], r.ports[len(r.ports)-1]
		for _, other := range l.all[:i] {
			r.addRoute(other.address+"/32", west)
		}
		for _, other := range l.all[i+1:] {
			r.addRoute(other.address+"/32", east)
		}
		if r != l.b {
			r.addRoute(spareFEC, east)
		}
	}
}

func (r *router) raise(name, address string) netlink.Link {
	end, err := r.LinkByName(name)
	must(r.t, err)
	must(r.t, errors.Join(r.AddrAdd(end, r.parseAddress(address+"/30")), r.LinkSetUp(end)))
	return end
}

func (r *router) addRoute(prefix string, by port) {
	must(r.t, r.RouteAdd(&netlink.Route{Dst: r.parseAddress(prefix).IPNet, Gw: net.ParseIP(by.farAddress), Src: net.ParseIP(r.address)}))
}

// startLSPOAM adds more to the config, which ends within its ldp section.
func (r *router) startLSPOAM(more string) {
	var links string
	for _, p := range r.ports {
		links += fmt.Sprintf("{name: %s, interface: %[1]s},", p.Attrs().Name)
	}
	config := fmt.Sprintf(transitConfig, r.address, links, r.dir) + more
	r.lspoam = &daemon{host: r.host, command: "daemon", config: r.write("lspoam.yaml", config), socket: filepath.Join(r.dir, "lspoam.sock")}
	r.lspoam.start(r.t)
}

// write returns the name of the file, which is in the router's folder.
func (r *router) write(name, text string) string {
	file := filepath.Join(r.dir, name)
	must(r.t, os.WriteFile(file, []byte(text), 0o644))
	return file
}

// try runs a command on the router, and returns its output.
func (r *router) try(args ...string) (string, error) {
	done := finish(r.t, exec.Command(r.enter, args...))
	if done.status != 0 {
		return "", fmt.Errorf("%s: %v: %s%s", r.name, args, done.stdout, done.stderr)
	}
	return done.stdout, nil
}

// insist repeats a command until it works, as one to a program that is starting will.
func (r *router) insist(args ...string) {
	r.t.Helper()
	eventually(r.t, func() error {
		_, err := r.try(args...)
		return err
	})
}

// A peerProcess is another project's daemon, with its children.
type peerProcess struct{ kill func() }

// spawn runs a daemon on the router until the test ends, and logs it in the router's folder.
func (r *router) spawn(name string, args ...string) *peerProcess {
	log, err := os.OpenFile(filepath.Join(r.dir, name+".log"), os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o644)
	must(r.t, err)
	defer func() { _ = log.Close() }()
	c := exec.Command(r.enter, args...)
	c.Stdout, c.Stderr, c.SysProcAttr = log, log, &syscall.SysProcAttr{Setpgid: true}
	must(r.t, c.Start())
	p := &peerProcess{sync.OnceFunc(func() {
		_ = syscall.Kill(-c.Process.Pid, syscall.SIGKILL)
		_ = c.Wait()
	})}
	r.t.Cleanup(func() {
		if p.kill(); r.t.Failed() {
			text, _ := os.ReadFile(log.Name())
			r.t.Logf("%s on %s printed:\n%s", name, r.name, text[max(len(text)-1000, 0):])
		}
	})
	return p
}
