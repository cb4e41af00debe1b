package guest

import (
	"fmt"
	"strings"
	"syscall"
	"testing"
)

// newPair has label 100 from a to b, and 101 back. The receiver pops it.
func newPair(t *testing.T) (a, b *router) {
	a, b = newRouter(t, "a", "192.0.2.1"), newRouter(t, "b", "192.0.2.2")
	connect(a, "east", "198.51.100.1/30", b, "west", "198.51.100.2/30")
	a.sh("ip route add 192.0.2.2 encap mpls 100 via 198.51.100.2; ip -M route add 101 dev lo")
	b.sh("ip route add 192.0.2.1 encap mpls 101 via 198.51.100.1; ip -M route add 100 dev lo")
	return a, b
}

func TestKernelLogsNoMartianForOAMAndTheRulesetReloads(t *testing.T) {
	a, b := newPair(t)
	b.sysctl("net.ipv4.conf.all.log_martians", "1")
	configA, configB := a.baseConfig()+"paths:\n", b.baseConfig()+"paths:\n"
	labels := []string{"100", "explicit-null", "implicit-null"}
	for i, label := range labels {
		configA += fmt.Sprintf("  - {name: p%d, fec: 'generic:203.0.113.%[1]d/32', out: {link: east, next_hop: 198.51.100.2, labels: [%s]}, monitor: {interval: 1s, multiplier: 5}}\n", i, label)
		configB += fmt.Sprintf("  - {name: p%d, fec: 'generic:203.0.113.%[1]d/32', in: {label: %s}}\n", i, label)
	}
	egress := b.startDaemon(configB)
	a.startDaemon(configA + `  - {name: back, fec: "generic:192.0.2.1/32", in: {label: 101}}`)
	b.sh("nft list ruleset > %s/rules; nft -f %[1]s/rules; test $(nft list tables | wc -l) = 2", b.dir)
	for i := range labels {
		a.await(fmt.Sprint("p", i), isUp)
	}
	logged := func() bool { return strings.Contains(b.sh("dmesg"), "martian destination 127.") }
	if logged() || !a.reaches(b, b.address) {
		t.Fatalf("a martian was logged, or user traffic is lost:\n%s", b.sh("dmesg | tail"))
	}
	egress.stop(syscall.SIGKILL)
	eventually(t, func() error { return errIf(!logged(), "the kernel logs no martian without the daemon either") })
}

// On Linux 6.1 this tests the clsact filters, and on a later one tcx.
func TestBlockStopsUserTrafficAndEndsWithTheProcess(t *testing.T) {
	a, b := newPair(t)
	// A filter of another kind has the first priority.
	b.sh("tc qdisc add dev west clsact; tc filter add dev west ingress prio 1 protocol ip u32 match ip dst 203.0.113.1 classid 1:1")
	const path = `paths:
  - {name: p, fec: "static-lsp:src=192.0.2.1,src-tunnel=7,dst=192.0.2.2,dst-tunnel=9,lsp=%d", block: true,
     in: {label: %d}, out: {link: %s, next_hop: %s, labels: [%d]},
     monitor: {bootstrap: none, cv: true, interval: 1s, multiplier: 5}}`
	// The ends disagree on the LSP's number, so each finds a mis-connectivity.
	configA, configB := a.baseConfig()+fmt.Sprintf(path, 1, 101, "east", "198.51.100.2", 100), b.baseConfig()+fmt.Sprintf(path, 2, 100, "west", "198.51.100.1", 101)
	atA, atB := a.startDaemon(configA), b.startDaemon(configB)
	expectBlocked := func() {
		t.Helper()
		b.await("p", hasDefect("mis-connectivity"))
		if got := a.arrivals(b, b.address, 8); got != 0 {
			t.Fatalf("%d datagrams passed the block", got)
		}
	}
	expectBlocked()
	a.run("lspoam", "loss", "p", "--direct", "-c", "3", "--interval", "100ms").expect(t, 0, "direct loss")
	atB.stop(syscall.SIGKILL)
	eventually(t, func() error { return errIf(!a.reaches(b, b.address), "the block outlives the process") })
	atB = b.startDaemon(configB)
	expectBlocked()
	if filters := b.sh("tc filter show dev west ingress"); strings.Count(filters, "direct-action") > 1 {
		t.Errorf("the filters of dead processes pile up:\n%s", filters)
	}
	atA.stop(syscall.SIGTERM)
	atB.stop(syscall.SIGTERM)
	left := a.sh("tc qdisc show dev east") + b.sh("tc filter show dev west ingress; tc filter show dev west egress")
	if strings.Contains(left, "clsact") || strings.Contains(left, "lspoam") || !strings.Contains(left, "u32") {
		t.Errorf("a clean stop must remove only what lspoam added:\n%s", left)
	}
}
