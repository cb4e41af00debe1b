package integration

import (
	"fmt"
	"maps"
	"net"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

func TestEngineKeepsSessionsUpThroughAPauseAndDetectsACut(t *testing.T) {
	t.Parallel()
	l := newEngineLab(t, time.Minute)
	l.expectKernelAlone()

	l.hostB.tool("tc", "qdisc add dev eth0 root pfifo limit 0") // the carrier stays
	l.a.await(len(l.atA), func(s session) bool { return hasFailed(s) && has("loss-of-continuity")(s) && s.Engine == "loop" })
	l.b.await(len(l.atB), func(s session) bool { return s.State != "up" && s.Downs > 0 })
	l.hostB.tool("tc", "qdisc del dev eth0 root")
	l.a.await(len(l.atA), runsIn("kernel"))

	l.a.signal(syscall.SIGTERM)
	l.hostA.expectNoEngine()
}

func TestEngineHandsSessionsToTheDaemonThatFollowsAKill(t *testing.T) {
	t.Parallel()
	l := newEngineLab(t, 10*time.Second)
	old := l.hostA.clocks()
	l.killA()
	time.Sleep(outage)
	l.a.start(t)
	l.expectNoDown("kernel")

	eventually(t, func() error {
		now := l.hostA.clocks()
		return errIf(len(now) != 1 || now[0] == old[0], "the clocks are %v, and were %v", now, old)
	})
	l.expectKernelAlone()
	l.a.signal(syscall.SIGTERM)
	l.hostA.expectNoEngine()
}

func TestEngineKeepsSessionsUpThroughPlannedRestartsAndAChangeToTheLoop(t *testing.T) {
	t.Parallel()
	l := newEngineLab(t, time.Minute)
	l.a.run("restart").expect(t, 0, "the new process runs")
	l.expectNoDown("kernel")
	l.expectKernelAlone()

	l.a.edit("engine: kernel", "engine: loop")
	l.a.run("restart").expect(t, 0, "the new process runs")
	time.Sleep(outage)
	l.expectNoDown("loop")

	// No earlier engine may go on for a daemon that has the loop.
	l.a.pause()
	l.b.await(len(l.atB), hasFailed)
}

func TestEngineLeavesNothingAtAStopSoonAfterARestart(t *testing.T) {
	t.Parallel()
	for name, restart := range map[string]func(*engineLab){
		"planned": func(l *engineLab) { l.a.run("restart").expect(l.t, 0, "the new process runs") },
		"kill":    func(l *engineLab) { l.killA(); l.a.start(l.t) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := newEngineLab(t, time.Minute)
			for range 2 {
				restart(l)
				l.expectNoDown("kernel")
			}
			l.a.signal(syscall.SIGTERM)
			l.hostA.expectNoEngine()
		})
	}
}

func TestEngineStopsSendingWhenRestartTimeIsOver(t *testing.T) {
	t.Parallel()
	l := newEngineLab(t, 2*time.Second)
	l.killA()
	l.b.await(len(l.atB), func(s session) bool { return hasFailed(s) && has("loss-of-continuity")(s) })
	l.awaitSilenceOfA()

	l.a.start(t)
	l.a.await(len(l.atA), runsIn("kernel"))
	l.a.signal(syscall.SIGTERM)
	l.hostA.expectNoEngine()
}

func TestEngineStopsSendingToASilentPeerAndTheNextDaemonReportsIt(t *testing.T) {
	t.Parallel()
	l := newEngineLab(t, 10*time.Minute)
	l.killA()
	resume := l.b.pause()
	l.awaitSilenceOfA()

	l.a.start(t)
	for i, s := range l.a.await(len(l.atA), func(s session) bool { return hasFailed(s) && has("loss-of-continuity")(s) && s.SignalFail }) {
		if s.Local != l.atA[i].Local || s.Diagnostic != "control-expiry" {
			t.Errorf("%+v\nwas %+v", s, l.atA[i])
		}
	}
	resume()
	l.a.await(len(l.atA), runsIn("kernel"))
}

func TestEngineFollowsNextHopsAndRoutes(t *testing.T) {
	t.Parallel()
	l := newEngineLab(t, time.Minute)
	for _, announce := range []string{"ipv4/conf/eth0/arp_notify", "ipv6/conf/eth0/ndisc_notify"} {
		must(t, l.hostB.do(func() error { return os.WriteFile("/proc/sys/net/"+announce, []byte("1"), 0) }))
	}
	must(t, l.hostB.LinkSetHardwareAddr(l.hostB.eth0, net.HardwareAddr{2, 0, 0, 0, 0, 9}))
	time.Sleep(outage)
	l.expectNoDown("kernel")

	joinAgain(l.hostA, l.hostB, 1)
	hosts := []*host{l.hostA, l.hostB}
	for i, h := range hosts {
		const loose = "2" // the two directions do not move at the same instant
		must(t, h.do(func() error { return os.WriteFile("/proc/sys/net/ipv4/conf/all/rp_filter", []byte(loose), 0) }))
		h.assign("eth1", fmt.Sprintf("2001:db8:2::%d/64", i+1))
		eth1, err := h.LinkByName("eth1")
		must(t, err)
		// Just after the carrier comes, IPv6 may miss a solicitation, and repeats it only after a second.
		hosts[1-i].tool("ip", fmt.Sprintf("neighbour replace 2001:db8:2::%d dev eth1 lladdr %v", i+1, eth1.Attrs().HardwareAddr))
	}
	for i, h := range hosts {
		h.tool("ip", fmt.Sprintf("route replace 192.0.2.%d via 10.0.1.%[1]d", 2-i))
		h.tool("ip", fmt.Sprintf("route replace 2001:db8:1::%d via 2001:db8:2::%[1]d", 2-i))
	}
	time.Sleep(outage)
	l.expectNoDown("kernel")
	resume := l.a.pause()
	moved := make(map[string]bool)
	for _, p := range l.hostB.arrivals("eth1", outage) {
		moved[p.NetworkLayer().NetworkFlow().Dst().String()] = true
	}
	resume()
	if !maps.Equal(moved, map[string]bool{"192.0.2.2": true, "2001:db8:1::2": true}) {
		t.Errorf("by eth1 the kernel sent to %v", moved)
	}
	l.expectNoDown("kernel")
}

func TestEngineGivesSessionsBackWhenItsClockIsBroken(t *testing.T) {
	t.Parallel()
	for name, command := range map[string]string{"deleted": "ip link del %s", "down": "ip link set %s down", "without tbf": "tc qdisc del dev %s root"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := newEngineLab(t, time.Minute)
			l.hostA.sh(command, l.hostA.clocks()[0])
			time.Sleep(outage)
			l.expectNoDown("loop")
			l.a.await(len(l.atA), func(s session) bool { return strings.Contains(s.EngineReason, "clock is not running") })
			l.a.signal(syscall.SIGTERM)
			l.hostA.expectNoEngine()
		})
	}
}

func TestEngineSendsThePacketsThatTheLoopSends(t *testing.T) {
	t.Parallel()
	l := newEngineLab(t, time.Minute)
	record := func() string {
		end := l.hostB.capture()
		time.Sleep(outage)
		return end()
	}
	resume := l.a.pause()
	ofKernel := record()
	resume()
	l.hostA.tool("ip", "link set "+l.hostA.clocks()[0]+" down")
	l.expectNoDown("loop")
	ofLoop := record()

	forms := func(file string) map[string]bool {
		all, senders := make(map[string]bool), make(map[string]bool)
		for _, p := range tshark(t, file, fmt.Sprintf("bfd && !icmp && !icmpv6 && eth.src == %v", l.hostA.eth0.Attrs().HardwareAddr), strings.Fields(`
			frame.len eth.dst mpls.label mpls.exp mpls.ttl pwach.channel_type
			ip.src ip.dst ip.ttl ip.dsfield ip.flags ip.checksum.status ipv6.src ipv6.dst ipv6.hlim ipv6.tclass ipv6.flow
			udp.srcport udp.dstport udp.checksum.status
			bfd.sta bfd.diag bfd.flags bfd.my_discriminator bfd.your_discriminator bfd.detect_time_multiplier
			bfd.desired_min_tx_interval bfd.required_min_rx_interval bfd.auth.type bfd.auth.key bfd.mep.node.id bfd.mep.tunnel.no`)...) {
			maps.DeleteFunc(p, func(_, value string) bool { return value == "" })
			const good = "1"
			if sums := p["ip.checksum.status"] + p["udp.checksum.status"]; strings.Trim(sums, good) != "" {
				t.Fatalf("a bad checksum in %v", p)
			}
			all[fmt.Sprint(p)], senders[p["bfd.my_discriminator"]] = true, true
		}
		const withCV = 2
		if len(senders) != len(l.atA) || len(all) != len(l.atA)+withCV {
			t.Errorf("%d sessions sent packets of %d forms", len(senders), len(all))
		}
		return all
	}
	kernel, loop := forms(ofKernel), forms(ofLoop)
	for _, form := range slices.Sorted(maps.Keys(kernel)) {
		if !loop[form] {
			t.Errorf("only the kernel sent %s", form)
		}
		delete(loop, form)
	}
	for form := range loop {
		t.Errorf("only the loop sent %s", form)
	}
}

func TestEngineLeavesMeticulousAuthenticationToTheLoop(t *testing.T) {
	t.Parallel()
	hostA, hostB := twoHosts(t)
	sessions := everyAdjacency(hostA, hostB)[:2]
	sessions[0].auth, sessions[1].auth = "meticulous-keyed-sha1", "keyed-sha1"
	startDaemon(t, hostB, writeConfig(t, peersConfig(mirrored(sessions))))
	a := startDaemon(t, hostA, writeConfig(t, "engine: auto\n"+peersConfig(sessions)))
	a.await(2, func(s session) bool {
		if s.Name == sessions[0].address {
			return upAt(100*ms)(s) && s.Engine == "loop" && strings.Contains(s.EngineReason, "meticulous")
		}
		return upAt(100*ms)(s) && s.Engine == "kernel" && s.EngineReason == ""
	})
	a.run("show", sessions[0].address).expect(t, 0, "loop: meticulous authentication")
}

func TestEngineWithoutPrivilegeIsRefusedOrLeftOut(t *testing.T) {
	t.Parallel()
	hostA, hostB := twoHosts(t)
	sessions := everyAdjacency(hostA, hostB)[:1]
	refused := withoutPrivilege(t, hostA, "engine: kernel\n"+peersConfig(sessions))
	if status := refused.signal(0); status != 1 || !strings.Contains(refused.printed(), "the kernel engine cannot start") || !strings.Contains(refused.printed(), "CAP_BPF") {
		t.Errorf("status %d: %s", status, refused.printed())
	}

	startDaemon(t, hostB, writeConfig(t, peersConfig(mirrored(sessions))))
	a := withoutPrivilege(t, hostA, "engine: auto\n"+peersConfig(sessions))
	a.awaitSocket()
	a.await(1, func(s session) bool {
		return upAt(100*ms)(s) && s.Engine == "loop" && strings.Contains(s.EngineReason, "CAP_BPF")
	})
	hostA.expectNoEngine()
}
