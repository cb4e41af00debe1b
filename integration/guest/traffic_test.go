package guest

import (
	"strings"
	"testing"
)

// judge waits until the session is as wanted. It must then be free of defects exactly if user traffic arrives.
func (l *lab) judge(name string, wanted func(session) bool) {
	t := l.a.t
	t.Helper()
	s := l.a.await(name, wanted)
	arrives := l.a.reaches(l.b, l.b.address)
	if arrives != (len(s.Defects) == 0) {
		t.Fatalf("user traffic arrives: %t, but the session is %+v", arrives, s)
	}
}

func hasSignalFail(s session) bool { return s.SignalFail }

func TestLDPPathHasADefectWhileATransitRouterDropsItsTraffic(t *testing.T) {
	l := newLDPLab(t)
	l.b.startDaemon(l.b.baseConfig() + "ldp: {run_dir: " + l.b.frrDir() + "}")
	l.a.startDaemon(l.a.baseConfig() + "ldp: {run_dir: " + l.a.frrDir() + ", prefixes: [192.0.2.4], monitor: {interval: 1s, multiplier: 5}}")
	const toB = "ldp-to-192.0.2.4/32"
	l.judge(toB, isUp)
	restore := l.p2.deleteLabel(l.p1.labelTo(l.b.address))
	l.judge(toB, hasSignalFail)
	restore()
	l.judge(toB, isUp)
}

func TestStaticPathHasADefectWhileATransitRouterDropsItsTraffic(t *testing.T) {
	l := newStaticLab(t)
	l.b.startDaemon(l.b.baseConfig() + `paths: [{name: from-a, fec: "generic:192.0.2.4/32", in: {label: 104}}]`)
	ingress := l.a.startDaemon(l.a.baseConfig() + `
paths:
  - {name: from-b, fec: "generic:192.0.2.1/32", in: {label: 201}}
  - name: to-b
    fec: generic:192.0.2.4/32
    out: {link: east, next_hop: 198.51.100.2, labels: [102]}
    monitor: {interval: 1s, multiplier: 5}`)
	l.judge("to-b", isUp)
	l.p1.sysctl("net.mpls.conf.west.input", "0")
	l.judge("to-b", hasSignalFail)
	l.p1.sysctl("net.mpls.conf.west.input", "1")
	l.judge("to-b", isUp)
	if log := ingress.printed(); !strings.Contains(log, "the egress stopped hearing this end") {
		t.Error("the log does not say which direction failed")
	}
}
