package guest

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"
)

const (
	kernelKey = "kernel: {prefixes: [%s], monitor: {interval: 1s, multiplier: 5}}"
	kernelToB = "kernel-to-192.0.2.4/32"
)

func saysBecause(defect, reason string) func(session) bool {
	return func(s session) bool {
		return hasDefect(defect)(s) && s.SignalFail && strings.Contains(s.Reason, reason)
	}
}

// No config here has a label.
func TestKernelsFaultsAreReportedWithTheirCauses(t *testing.T) {
	l := newStaticLab(t)
	l.p1.startDaemon(l.p1.baseConfig() + "kernel: {}")
	transit := l.p2.startDaemon(l.p2.baseConfig() + "kernel: {}")
	l.b.startDaemon(l.b.baseConfig() + "kernel: {}")
	ingress := l.a.startDaemon(l.a.baseConfig() + fmt.Sprintf(kernelKey, "192.0.2.4"))
	l.judge(kernelToB, isUp)
	const egress = "kernel-egress-192.0.2.4/32-label-104"

	restore := l.b.deleteLabel("104")
	l.judge(kernelToB, saysBecause("remote-defect", "no entry for its label"))
	l.b.await(egress, saysBecause("forwarding-mismatch", "no entry for 104"))
	restore()
	l.judge(kernelToB, isUp)

	l.b.sysctl("net.mpls.conf.west.input", "0")
	l.judge(kernelToB, hasSignalFail)
	l.b.await(egress, saysBecause("forwarding-mismatch", "net.mpls.conf.west.input is 0"))
	l.b.sysctl("net.mpls.conf.west.input", "1")
	l.b.sysctl("net.mpls.platform_labels", "0")
	l.b.await(egress, saysBecause("forwarding-mismatch", "net.mpls.platform_labels is 0"))
	l.b.sysctl("net.mpls.platform_labels", "1000")
	l.b.sh("ip -M route add 104 dev lo")
	l.judge(kernelToB, isUp)

	restore = l.p2.deleteLabel("103")
	l.judge(kernelToB, hasSignalFail)
	eventually(t, func() error {
		return errIf(!regexp.MustCompile(`located.*192\.0\.2\.3.*[Nn]o (label )?entry`).MatchString(ingress.printed()), "not located:\n%s", ingress.printed())
	})
	restore()
	l.p2.sysctl("net.mpls.conf.west.input", "0")
	l.a.run("lspoam", "trace", kernelToB).expect(t, 1, "192.0.2.3")
	if !strings.Contains(transit.printed(), "net.mpls.conf.west.input is 0") {
		t.Errorf("the transit router does not name the cause:\n%s", transit.printed())
	}
	l.p2.sysctl("net.mpls.conf.west.input", "1")
	l.judge(kernelToB, isUp)

	l.a.sh("ip route del 192.0.2.4; ip route add blackhole 192.0.2.4")
	l.judge(kernelToB, saysBecause("no-label", "the kernel no longer has a route"))
	l.a.ip("nexthop add id 7 encap mpls 102 via 198.51.100.2 dev east\nroute replace 192.0.2.4 nhid 7")
	l.judge(kernelToB, isUp)
}

func TestIngressNamesTheRouteThatDiffersFromItsPath(t *testing.T) {
	l := newStaticLab(t)
	egress := l.b.startDaemon(l.b.baseConfig() + `paths: [{name: from-a, fec: "ldp:192.0.2.4/32", in: {label: 104}}]`)
	l.a.startDaemon(l.a.baseConfig() + `  forwarder: kernel
paths: [{name: to-b, fec: "ldp:192.0.2.4/32", out: {link: east, next_hop: 198.51.100.2, labels: [102]}, monitor: {interval: 1s, multiplier: 5}}]`)
	l.judge("to-b", isUp)
	l.a.sh("ip route replace 192.0.2.4 encap mpls 555/556 via 198.51.100.2")
	l.judge("to-b", saysBecause("forwarding-mismatch", "has label 555/556 via 198.51.100.2 dev east, but the path has label 102"))
	l.a.sh("ip route replace 192.0.2.4 encap mpls 102 via 198.51.100.2")
	l.judge("to-b", isUp)
	if !strings.Contains(egress.printed(), "set node.forwarder to kernel") {
		t.Errorf("the log does not suggest the key:\n%s", egress.printed())
	}
}

// The config is the manual's, with this lab's names and timers.
func TestManualsFRRExampleReportsEachFault(t *testing.T) {
	l := newLDPLab(t, "label local advertise explicit-null")
	example, err := os.ReadFile("/repository/configs/frr.yaml")
	must(t, err)
	start := func(r *router) *process {
		return r.startDaemon(strings.NewReplacer(
			"address: 192.0.2.1", "address: "+r.address, "eth0", "east", "eth1", "west", "interval: 100ms, multiplier: 3", "interval: 1s, multiplier: 5",
			"prefixes: [192.0.2.0/24]", "prefixes: [192.0.2.4]\n  run_dir: "+r.frrDir(), "from: [192.0.2.0/24]", "from: [192.0.2.1]\n  multiplier: 5",
		).Replace(string(example)))
	}
	start(l.b)
	start(l.p1)
	ingress := start(l.a)
	const toB = "ldp-to-192.0.2.4/32"
	l.judge(toB, isUp)

	l.b.sysctl("net.mpls.conf.west.input", "0")
	l.judge(toB, hasSignalFail)
	l.b.await("ldp-egress-192.0.2.4/32", saysBecause("forwarding-mismatch", "net.mpls.conf.west.input is 0"))
	l.b.sysctl("net.mpls.conf.west.input", "1")
	l.judge(toB, isUp)

	restore := l.p1.deleteLabel(l.a.labelTo(l.b.address))
	l.judge(toB, hasSignalFail)
	eventually(t, func() error {
		return errIf(!regexp.MustCompile(`located.*192\.0\.2\.2.*[Nn]o (label )?entry`).MatchString(ingress.printed()), "not located:\n%s", ingress.printed())
	})
	restore()
	l.judge(toB, isUp)

	l.a.sh("ip route add blackhole 192.0.2.4 table 7; ip rule add to 192.0.2.4 table 7") // FRR sees nothing of it
	l.judge(toB, saysBecause("forwarding-mismatch", "no route to 192.0.2.4/32"))
}
