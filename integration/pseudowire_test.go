package integration

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/lspoam/lspoam/internal/test/wiretest"
)

// combinationsEnd returns a config of host 1 or 2, in which combination i has the label
// or session ID 1000+i toward 2, and 2000+i back.
func combinationsEnd(t *testing.T, self int, network string, all []wiretest.Combination) string {
	text := fmt.Sprintf(`
node: {address: "%[1]s"}
links: [{name: interface, interface: eth0}, {name: udp, udp: "%[1]s"}, {name: l2tp_udp, l2tp_udp: "%[1]s"}, {name: l2tp_ip, l2tp_ip: "%[1]s"}]
paths:
`, fmt.Sprint(network, self))
	for i, c := range all {
		runs := "monitor: {interval: 100ms, multiplier: 9}"
		if c.IsSBFD() {
			runs = map[int]string{1: "monitor: {interval: 100ms, multiplier: 9, sbfd: %d}", 2: "reflect: {discriminator: %d}"}[self]
			runs = fmt.Sprintf(runs, 5000+i)
		}
		text += fmt.Sprintf("  - {name: %v, %s, %s}\n", c, c.Keys("src="+network+"1,dst="+network+"2", fmt.Sprint(network, 3-self), 3000-1000*self+i, 1000*self+i), runs)
	}
	return writeConfig(t, text)
}

func TestEveryAllowedCombinationSurvivesACut(t *testing.T) {
	t.Parallel()
	all := slices.DeleteFunc(wiretest.Combinations(), func(c wiretest.Combination) bool { return !c.Allowed() })
	withBFD := len(slices.DeleteFunc(slices.Clone(all), wiretest.Combination.IsSBFD))
	for _, network := range []string{"198.51.100.", "2001:db8::"} {
		t.Run(network, func(t *testing.T) {
			t.Parallel()
			hostA, hostB := twoHosts(t)
			endCapture := hostA.capture()
			b := startDaemon(t, hostB, combinationsEnd(t, 2, network, all))
			a := startDaemon(t, hostA, combinationsEnd(t, 1, network, all))
			sessions := a.await(len(all), isUp)
			b.await(withBFD, isUp)
			expectDissected(t, endCapture(), all, sessions, strings.Contains(network, ":"))

			must(t, hostB.LinkSetDown(hostB.eth0))
			a.await(len(all), hasFailed)
			b.await(withBFD, hasFailed)
			must(t, hostB.LinkSetUp(hostB.eth0))
			a.await(len(all), isUp)
			expectEachDownCaptured(t, a, sessions)

			b.signal(syscall.SIGTERM)
			b = startReflector(t, hostB, b.config)
			a.await(len(all), func(s session) bool { return isUp(s) == (s.Mode == "initiator") })
			b.await(0, isUp)
		})
	}
}

// expectDissected wants tshark to find each combination's headers in both directions,
// and BFD under them. It knows neither the channel type of raw S-BFD, nor the V bit.
func expectDissected(t *testing.T, file string, all []wiretest.Combination, sessions []session, ipv6 bool) {
	t.Helper()
	seen := tshark(t, file, "mpls || l2tp", "frame.protocols", "mpls.label", "l2tp.sid", "bfd.my_discriminator", "bfd.your_discriminator", "frame.number")
	packets := readCapture(t, file)
	for i, c := range all {
		s := sessions[slices.IndexFunc(sessions, func(s session) bool { return s.Name == c.String() })]
		for id, field := range map[int]string{1000 + i: "bfd.my_discriminator", 2000 + i: "bfd.your_discriminator"} {
			header := string(wiretest.Hex(c.Header(id, ipv6)))
			if !slices.ContainsFunc(seen, func(p fields) bool {
				var number int
				_, _ = fmt.Sscan(p["frame.number"], &number)
				named := slices.Contains(strings.Split(p["mpls.label"], ","), fmt.Sprint(id)) || p["l2tp.sid"] == fmt.Sprintf("0x%08x", id)
				return named && strings.Contains(p["frame.protocols"], "udp:mpls") == (c.Link == "udp") && strings.Contains(string(packets[number-1].Data()), header) &&
					(c.IsL2TP() || c.CV == "sbfd-ach" || p[field] == fmt.Sprintf("0x%08x", s.Local))
			}) || s.CC != c.CC || s.CV != c.CV {
				t.Errorf("%v: tshark saw nothing under %d; %+v", c, id, s)
			}
		}
	}
	if bad := tshark(t, file, "eth.type == 0x8847 && (_ws.malformed || ip.checksum.status == 0 || udp.checksum.status == 0)", "frame.number"); len(bad) > 0 {
		t.Errorf("tshark objects to %d packets, such as %v", len(bad), bad[0])
	}
}

func TestReflectorAnswersPlainAndLabelledRequests(t *testing.T) {
	t.Parallel()
	hostA, hostB := twoHosts(t)
	endCapture := hostA.capture()
	configA, configB := fmt.Sprintf(labNode, 1), fmt.Sprintf(labNode, 2)
	for i, fec := range []string{"ldp:192.0.2.2/32", "ldp:2001:db8:9::/48"} {
		configA += fmt.Sprintf("  - {name: p%d, fec: '%s', out: {link: core, next_hop: 198.51.100.2, labels: [10%[1]d]}, monitor: {sbfd: 7, key: 5, multiplier: 9}}\n", i, fec)
		configB += fmt.Sprintf("  - {name: p%d, fec: '%s', in: {label: 10%[1]d}}\n", i, fec)
	}
	b := startReflector(t, hostB, writeConfig(t, configB+"reflector: {discriminators: [{discriminator: 7, key: 5}, {discriminator: 192.0.2.2}]}"))
	a := startDaemon(t, hostA, writeConfig(t, configA))
	a.await(2, isUp)
	for _, target := range [][]string{{"p0"}, {"p1"}, {"198.51.100.2", "--discriminator", "192.0.2.2"}, {"2001:db8::2", "--discriminator", "7", "--key", "5"}} {
		a.run(append([]string{"ping", "--sbfd", "-c", "2", "--timeout", "20s"}, target...)...).expect(t, 0, "2 answered; round trip min")
	}
	a.run("ping", "--sbfd", "-c", "1", "--timeout", "50ms", "198.51.100.2", "--discriminator", "8").expect(t, 1, "0 answered")
	a.run("ping", "p0", "-c", "1", "--timeout", "50ms").expect(t, 1, "0 answered")
	b.run("bootstrap", "x", "--fec", "ldp:192.0.2.1/32", "--link", "core", "--next-hop", "198.51.100.1").expect(t, 1, "reflector")

	expectSeen(t, endCapture(),
		"mpls.label == 100 && ip.dst == 127.0.0.0/8 && ip.ttl == 1 && udp.dstport == 7784 && bfd.flags.d == 1 && bfd.required_min_rx_interval == 0 && bfd.your_discriminator == 7",
		"mpls.label == 101 && ipv6.hlim == 1 && udp.dstport == 7784 && bfd.flags.p == 1",
		"!mpls && ip.dst == 198.51.100.2 && ip.ttl == 255 && udp.dstport == 7784 && bfd.your_discriminator == 0xc0000202",
		"!mpls && ip.ttl == 255 && udp.srcport == 7784 && bfd.flags.d == 0 && bfd.sta == 3 && bfd.required_min_rx_interval == 10000 && bfd.auth.type == 5",
		"!mpls && ipv6.hlim == 255 && udp.srcport == 7784 && bfd.flags.f == 1",
	)
}

func TestPseudowireExampleRunsAgainstItsMirrorImage(t *testing.T) {
	t.Parallel()
	h, _ := twoHosts(t)
	example, err := os.ReadFile("../configs/pseudowire.yaml")
	must(t, err)
	b := startReflector(t, h, writeConfig(t, strings.NewReplacer("127.0.1.1", "127.0.1.2", "127.0.1.2", "127.0.1.1").Replace(string(example))))
	a := startDaemon(t, h, "../configs/pseudowire.yaml")
	a.await(2, isUp)
	a.run("show", "pw42").expect(t, 0, "control-word", "sbfd-ach")

	b.run("discriminators", "disable", "127.0.1.2").expect(t, 0, "is now disabled")
	b.run("discriminators").expect(t, 0, "admin-down", "pw42")
	a.await(2, func(s session) bool {
		return s.State == "down" && slices.Equal(s.Defects, []string{"remote-admin-down"})
	})
	a.run("ping", "--sbfd", "l2", "-c", "1", "--timeout", "20s").expect(t, 0, "out of service")
	b.run("discriminators", "enable", "127.0.1.2").expect(t, 0)
	b.run("discriminators", "enable", "9").expect(t, 1, "nothing is reflected")
	a.await(2, isUp)
}

func TestPseudowiresFromTheCommandLine(t *testing.T) {
	t.Parallel()
	hostA, hostB := twoHosts(t)
	a, b := startDaemon(t, hostA, combinationsEnd(t, 1, "198.51.100.", nil)), startDaemon(t, hostB, combinationsEnd(t, 2, "198.51.100.", nil))
	add := func(d *daemon, flags string) result {
		return d.run(strings.Fields("bootstrap --multiplier 9 --next-hop 198.51.100." + map[*daemon]string{a: "2 ", b: "1 "}[d] + flags)...)
	}
	const pw = "pw --fec pwid:src=198.51.100.1,dst=198.51.100.2,id=1,type=5 --link interface --in-label 100 --labels 100 "
	add(a, pw+"--vccv-cc ttl --vccv-peer-cc 0x03 --vccv-peer-cv 0x02").expect(t, 2, "this end has CC [ttl]", "the peer has CC [control-word, router-alert]")
	for _, d := range []*daemon{a, b} {
		add(d, pw+"--vccv-peer-cc 0x06 --vccv-peer-cv bfd-udp,bfd-udp-status --vccv-cc router-alert,ttl --vccv-cv 0x0c").expect(t, 0)
		add(d, "l2 --fec l2tp --link l2tp_ip --in-session 7 --session 7 --in-cookie 00c0ffee --cookie 00c0ffee").expect(t, 0)
	}
	for name, fault := range map[string]string{"pw": "rx-fault", "l2": "tx-fault"} {
		a.run("circuit", name, fault).expect(t, 0)
	}
	b.await(2, func(s session) bool {
		return s.State == "up" && has(map[string]string{"bfd-udp-status": "remote-circuit-rx-fault", "bfd-ach-status": "remote-circuit-tx-fault"}[s.CV])(s)
	})
}

func TestCustomerFramesAreCountedAndBlockedBehindAControlWord(t *testing.T) {
	t.Parallel()
	r := newRelay(t, 0)
	end := func(node int, monitor string) string {
		text := fmt.Sprintf("node: {id: 192.0.2.%d}\nlinks: [{name: core, interface: eth0}]\naccept: {from: [192.0.2.0/24], multiplier: 9}\npaths:\n", node)
		for _, n := range []int{1, 2} {
			text += fmt.Sprintf("  - {name: p%d, fec: 'static-pw:service=1,src=192.0.2.1,src-ac=%[1]d,dst=192.0.2.2,dst-ac=%[1]d', block: true, vccv: {},\n"+
				"     in: {label: %[1]d00}, out: {link: core, next_hop: 'ff:ff:ff:ff:ff:ff', labels: [%[1]d00]}, %s}\n", n, monitor)
		}
		return writeConfig(t, text)
	}
	b := startDaemon(t, r.b, end(2, ""))
	a := startDaemon(t, r.a, end(1, "monitor: {cv: true, multiplier: 9, loss: {mode: direct}}"))
	b.await(2, func(s session) bool { return isUp(s) && s.Loss.Intervals > 0 })
	awaitLoss(t, a, true, [2]uint64{}, [2]uint64{})

	const behindControlWord = underLSP1 + "00000001"
	var seen atomic.Int64
	r.follow(func(_ bool, frame []byte) bool { return !isUser(frame) || seen.Add(1)%10 != 0 })
	from := r.a.forwarder()
	from.send(100, r.b.mac(), behindControlWord)
	awaitLoss(t, a, true, [2]uint64{100, 10}, [2]uint64{})

	r.follow(swapping(100, 200))
	b.await(2, func(s session) bool { return s.Blocked && s.Received != "" && s.Received != s.Expected })
	to := r.b.forwarder()
	from.send(20, r.b.mac(), behindControlWord)
	from.send(1, r.b.mac(), inTransit)
	if passed := to.takeUntil(inTransit); passed != 0 {
		t.Errorf("%d frames passed", passed)
	}
	r.follow(passAll)
	b.await(2, isUp)
}
