package integration

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/test/wiretest"
)

// tool runs a program on the host, and returns its output. The program must succeed.
func (h *host) tool(program, arguments string) string {
	h.t.Helper()
	_, err := exec.LookPath(program)
	need(h.t, program, err)
	var output []byte
	err = h.do(func() (err error) {
		output, err = exec.Command(program, strings.Fields(arguments)...).CombinedOutput()
		return err
	})
	if err != nil {
		h.t.Fatalf("%s %s: %v\n%s", program, arguments, err, output)
	}
	return string(output)
}

func (h *host) loadRules(rules string) {
	h.t.Helper()
	h.tool("nft", "-f "+writeConfig(h.t, rules+"\n"))
}

// routed returns the count of the rules beforeRouting.
func (h *host) routed() string {
	h.t.Helper()
	return regexp.MustCompile(`packets (\d+)`).FindStringSubmatch(h.tool("nft", "list counter inet test routed"))[1]
}

func (h *host) read(file string) string {
	h.t.Helper()
	var text []byte
	must(h.t, h.do(func() (err error) {
		text, err = os.ReadFile(file)
		return err
	}))
	return string(text)
}

// fillQueue slows eth0 down, and fills its queue with more than a minute of user traffic.
func (h *host) fillQueue(far *host) {
	h.t.Helper()
	h.tool("tc", "qdisc add dev eth0 root handle 1: tbf rate 150kbit burst 4k limit 64k")
	h.tool("tc", "qdisc add dev eth0 parent 1:1 pfifo_fast")
	fd := h.packetSocket()
	must(h.t, unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, 16<<20))
	frame := wiretest.Under(fmt.Sprintf("%x 020000000001 8847 000651ff", far.mac()), wiretest.UDP("10.0.0.1:49153", "10.0.0.2:9", make([]byte, 1400)))
	for range 2000 {
		if _, err := unix.Write(fd, frame); errors.Is(err, unix.ENOBUFS) {
			return
		}
	}
	h.t.Fatal("the queue did not overflow")
}

func TestOAMGoesAheadInAFullQueueButDelayIsMeasuredBehindIt(t *testing.T) {
	t.Parallel()
	hostA, hostB := twoHosts(t)
	// ARP has no priority, and would wait for the whole minute.
	for _, format := range []string{"198.51.100.%d", "2001:db8::%d"} {
		for i, pair := range [][2]*host{{hostB, hostA}, {hostA, hostB}} {
			must(t, pair[0].NeighSet(&netlink.Neigh{
				LinkIndex: pair[0].eth0.Attrs().Index, IP: net.ParseIP(fmt.Sprintf(format, i+1)), HardwareAddr: pair[1].mac(), State: netlink.NUD_PERMANENT,
			}))
		}
	}
	ipv4, gach, ipv6 := labs[0], labs[2], labs[8]
	a, b := startLab(t, hostA, hostB, []lab{ipv4, gach, ipv6})
	a.run("delay", "p01", "-c", "1", "--timeout", "20s").expect(t, 0)
	hostA.fillQueue(hostB)
	hostB.fillQueue(hostA)
	a.run("delay", "p01", "-c", "1", "--timeout", "2s").expect(t, 1, "nothing was measured") // two detection times
	for _, s := range a.sessions() {
		a.run("ping", s.Name, "-c", "1", "--timeout", "20s").expect(t, 0, "egress for the FEC")
	}
	for _, d := range []*daemon{a, b} {
		d.await(3, func(s session) bool { return isUp(s) && s.Downs == 0 })
	}
}

// beforeRouting counts what the kernel goes on to route to a loopback address.
const beforeRouting = `
table inet test {
	counter routed {}
	chain last {
		type filter hook prerouting priority 1000
		ip daddr 127.0.0.0/8 meta l4proto udp counter name routed
		ip6 daddr ::ffff:127.0.0.0/104 counter name routed
	}
}`

func TestKernelNeitherRoutesNorAnswersOAMAfterPenultimateHopPopping(t *testing.T) {
	t.Parallel()
	hostA, hostB := twoHosts(t)
	hostB.loadRules(beforeRouting)
	must(t, hostB.do(func() error { return os.WriteFile("/proc/sys/net/ipv6/conf/all/forwarding", []byte("1"), 0) }))
	hostB.tool("ip", "-6 route add default via 2001:db8::1")
	a, _ := startLab(t, hostA, hostB, []lab{labs[6], labs[9]})
	for _, name := range []string{"p00", "p01"} {
		a.run("ping", name, "-c", "1", "--timeout", "20s").expect(t, 0, "egress for the FEC")
	}
	acted := regexp.MustCompile(`(Ip6OutForwDatagrams|Icmp6OutTimeExcds)\s+[1-9]\d*`).FindAllString(hostB.read("/proc/thread-self/net/snmp6"), -1)
	if routed := hostB.routed(); routed != "0" || len(acted) > 0 {
		t.Errorf("the kernel routed %s packets: %q", routed, acted)
	}
}

func TestKernelStillGetsWhatNoLinkTakes(t *testing.T) {
	t.Parallel()
	hostA, hostB := twoHosts(t)
	hostB.loadRules(beforeRouting)
	d := startDaemon(t, hostB, writeConfig(t, unlimitedNode("198.51.100.2", "core")))
	send := func(to string) {
		_, err := unix.Write(hostA.packetSocket(), wiretest.Under(fmt.Sprintf("%x 020000000001 0800", hostB.mac()), wiretest.UDP("198.51.100.1:49152", to, make([]byte, 24))))
		must(t, err)
	}
	expectRouted := func(want string) {
		t.Helper()
		eventually(t, func() error {
			got := hostB.routed()
			return errIf(got != want, "the kernel routed %s packets, want %s", got, want)
		})
	}
	// The link's interface is another one than eth0.
	hostB.tool("ip", "link add core type veth peer name spare")
	awaitRule := func(name string) {
		eventually(t, func() error {
			rules := hostB.tool("nft", "list ruleset")
			return errIf(!regexp.MustCompile(`elements = \{ "`+name+`"`).MatchString(rules), "%s", rules)
		})
	}
	awaitRule("core")
	send("127.0.0.1:3784")
	expectRouted("1")

	hostB.tool("ip", "link del core")
	for _, change := range []string{"eth0 down", "eth0 name core", "core up"} {
		hostB.tool("ip", "link set "+change)
	}
	awaitRule("core")
	eventually(t, func() error {
		before := hostB.routed()
		send("127.0.0.1:3784")
		return errIf(len(d.drops()) == 0 || hostB.routed() != before, "the link does not take the packet")
	})
	hostB.tool("nft", "reset counter inet test routed")
	send("127.0.0.1:53")
	expectRouted("1")
	hostB.sendDown("127.0.0.1", 3784, 0, 1)
	expectRouted("2")

	d.signal(syscall.SIGKILL)
	send("127.0.0.1:3784")
	expectRouted("3")
}

func TestRulesetCanBeSavedAndLoadedWhileTheDaemonRuns(t *testing.T) {
	t.Parallel()
	_, h := twoHosts(t)
	h.loadRules("table inet operator { chain input { type filter hook input priority 0; }; }")
	operators := h.tool("nft", "list ruleset")
	d := startDaemon(t, h, writeConfig(t, unlimitedNode("198.51.100.2", "eth0")))
	saved := h.tool("nft", "list ruleset")
	if strings.Count(saved, "table inet lspoam_") != 2 {
		t.Fatal(saved)
	}
	for _, first := range []string{"", "flush ruleset\n"} {
		h.loadRules(first + saved)
		// A table that is loaded anew is listed last.
		if now := h.tool("nft", "list ruleset"); strings.Replace(now, operators, "", 1) != strings.Replace(saved, operators, "", 1) || len(now) != len(saved) {
			t.Errorf("after %q:\n%s\nwant:\n%s", first, now, saved)
		}
	}

	d.signal(syscall.SIGKILL)
	h.loadRules("flush ruleset\n" + saved) // as at the next boot
	if now := h.tool("nft", "list ruleset"); now != operators {
		t.Errorf("the saved file left our rules behind:\n%s", now)
	}
}

// The rules are those that the manual gives.
func TestSessionsComeUpBehindAStrictFirewall(t *testing.T) {
	t.Parallel()
	manual, err := os.ReadFile("../docs/host.md")
	must(t, err)
	rules := regexp.MustCompile("(?s)```nft\n(.*?)```").FindSubmatch(manual)[1]
	for name, user := range map[string]*syscall.SysProcAttr{
		"as root":               nil,
		"without CAP_NET_ADMIN": {Credential: &syscall.Credential{Uid: 65534, Gid: 65534}, AmbientCaps: []uintptr{unix.CAP_NET_RAW}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			hostA, hostB := twoHosts(t)
			hostA.loadRules(string(rules))
			hostB.loadRules(string(rules))
			configA, configB := labConfigs(t, []lab{labs[0], labs[8]})
			startDaemon(t, hostB, configB)
			dir := scratch(t)
			must(t, os.Chmod(dir, 0o777))
			a := &daemon{socket: filepath.Join(dir, "sock")}
			a.process = backgroundAs(t, hostA, user, "daemon", "-c", configA, "--socket", a.socket)
			a.awaitSocket()
			a.await(2, isUp)
		})
	}
}

func TestNextHopIsResolvedWhenAllIPIsDroppedAndAStaticOneStaysStatic(t *testing.T) {
	t.Parallel()
	hostA, hostB := twoHosts(t)
	for _, h := range []*host{hostA, hostB} {
		h.loadRules("table inet test { chain output { type filter hook output priority 0; policy drop; }; }")
	}
	a, _ := startLab(t, hostA, hostB, labs[2:3])
	a.signal(syscall.SIGTERM)
	hostA.tool("ip", fmt.Sprintf("neigh replace 198.51.100.2 dev eth0 lladdr %s nud permanent", hostB.eth0.Attrs().HardwareAddr))
	a.start(t)
	a.await(1, isUp)
	if entry := hostA.tool("ip", "neigh show 198.51.100.2"); !strings.Contains(entry, "PERMANENT") {
		t.Error(entry)
	}
}
