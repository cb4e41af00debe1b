package guest

import (
	"strings"
	"syscall"
	"testing"
	"time"
)

func TestKernelEngineWatchesAnLSPThroughAPause(t *testing.T) {
	l := newStaticLab(t)
	l.b.startDaemon(l.b.baseConfig() + "engine: kernel\n" + `paths: [{name: from-a, fec: "generic:192.0.2.4/32", in: {label: 104}}]`)
	ingress := l.a.startDaemon(l.a.baseConfig() + `
engine: kernel
restart_time: 1m
paths:
  - {name: from-b, fec: "generic:192.0.2.1/32", in: {label: 201}}
  - {name: to-b, fec: "generic:192.0.2.4/32", out: {link: east, next_hop: 198.51.100.2, labels: [102]}, monitor: {interval: 1s, multiplier: 5}}`)
	inKernel := func(s session) bool { return isUp(s) && s.Engine == "kernel" }
	l.judge("to-b", inKernel)
	l.b.await("from-a", func(s session) bool { return isUp(s) && strings.Contains(s.EngineReason, "its route adds labels") })

	// The egress follows its route, and the ingress takes its packets in the new form.
	l.b.ip("route replace 192.0.2.1 via 198.51.100.9")
	l.b.await("from-a", inKernel)
	l.a.await("to-b", inKernel)
	must(t, ingress.Process.Signal(syscall.SIGSTOP))
	time.Sleep(7 * time.Second)
	must(t, ingress.Process.Signal(syscall.SIGCONT))
	l.judge("to-b", inKernel)
	if all := append(l.a.sessions(), l.b.sessions()...); len(all) != 2 || all[0].Downs+all[1].Downs != 0 {
		t.Errorf("%+v", all)
	}

	l.p1.sysctl("net.mpls.conf.west.input", "0")
	l.judge("to-b", hasSignalFail)
}

func TestKernelEngineStartsWithTheCapabilitiesOfTheUnit(t *testing.T) {
	a, _ := newPair(t)
	const capabilities = "+bpf,+perfmon,+net_admin,+net_raw"
	config := a.write("lspoam.yaml", a.baseConfig()+"engine: kernel\ncontrol_socket: /tmp/"+a.name+".sock")
	p := a.background("setpriv", "--reuid", "nobody", "--inh-caps", capabilities, "--ambient-caps", capabilities, "lspoam", "daemon", "-c", config)
	eventually(t, func() error {
		if p.hasEnded() {
			t.Fatal("the daemon has ended")
		}
		return errIf(!strings.Contains(p.printed(), "started"), "the daemon has not started")
	})
}
