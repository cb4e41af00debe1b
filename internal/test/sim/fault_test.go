package sim

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/oam/status"
	"github.com/lspoam/lspoam/internal/test/wiretest"
	"github.com/lspoam/lspoam/mpls"
)

const addrC = "192.0.2.3"

// sectionAt returns one end of the section between A and B.
func sectionAt(self, monitor string) string {
	far := map[string]string{addrA: addrB, addrB: addrA}[self]
	return fmt.Sprintf("{name: s, fec: section, mep_id: 'section:0::%s::%c', remote_mep_id: 'section:0::%s::%c', out: {link: core, next_hop: %[3]s}, monitor: {interval: 10ms, %[5]s}}",
		self, self[len(self)-1], far, far[len(far)-1], monitor)
}

// A chain is A, B and C in a row. A section joins A and B, and carries LSP 1, which
// ends at B, and LSP 2, which B passes on to C. The LSPs run faster than the section.
type chain struct {
	*world
	a, b, c *simNode
	cut     bool // from A to B
	faults  []packet
}

func newChain(t *testing.T, sectionMonitor string) *chain {
	x := &chain{world: newWorld(t, 1)}
	x.carry = func(p *packet) []time.Duration {
		if channel, _ := channelOf(p.Data); channel == mpls.ChannelFault {
			x.faults = append(x.faults, *p)
		}
		if x.cut && p.from.Addr().String() == addrA {
			return nil
		}
		if topLabel(p.Data) == 200 { // B's forwarder
			p.Peer = x.c.ethernet()
		}
		return deliver(p)
	}
	section, monitor := strings.NewReplacer("10ms", "50ms"), "server: s, monitor: {interval: 10ms, encap: gach}"
	x.c = x.start(addrC, paths(lsp(2, false, "")))
	x.b = x.start(addrB, paths(section.Replace(sectionAt(addrB, sectionMonitor)), lsp(1, false, "server: s"),
		"{name: through, fec: '"+staticFEC+"', server: s, out: {link: core, next_hop: "+addrC+", labels: [200]}}"))
	x.a = x.start(addrA, paths(section.Replace(sectionAt(addrA, sectionMonitor)), lsp(1, true, monitor), lsp(2, true, monitor)))
	x.run(2 * time.Second)
	x.expectHealthy(x.a, x.b, x.c)
	return x
}

func (x *chain) alarms() (names []string) {
	for _, n := range x.nodes {
		for _, e := range n.events {
			if e.Kind == event.Alarm {
				names = append(names, e.Session.Name+" at "+n.address.String())
			}
		}
	}
	return names
}

// offsets returns when each fault message was sent, counted from the first.
func (x *chain) offsets() (all []time.Duration) {
	for _, p := range x.faults {
		all = append(all, p.at.Sub(x.faults[0].at)/time.Second)
	}
	return all
}

func TestOneCutGivesOneAlarmDownstream(t *testing.T) {
	x := newChain(t, "fault: {refresh: 5s}")
	x.cut = true
	x.run(time.Minute)
	near, far := x.b.on("p1", egress), x.c.session()
	for _, s := range []status.Info{near, far} {
		if s.State != bfd.Down || s.Diag != 5 || s.Defects != defect.LossOfContinuity|defect.AIS|defect.LDI || !s.Defects.Suppressed() || !s.SignalFail {
			t.Error(brief(s))
		}
	}
	if near.Reason != "its server s has a fault" || far.Reason != "the interface 192.0.2.2::2 reports that a server layer has failed (AIS with LDI)" {
		t.Error(brief(near, far))
	}
	const ais = "000c8eff 0000df01 10000058 10 01 %s 05 0a 01 08 c0000202 00000002"
	if !matches(x.faults[0].Data, fmt.Sprintf(ais, "02")) || !slices.Equal(x.offsets()[:5], []time.Duration{0, 1, 2, 7, 12}) {
		t.Errorf("%x at %d", x.faults[0].Data, x.offsets())
	}

	x.cut, x.faults = false, nil
	x.run(3 * time.Second)
	x.expectHealthy(x.a, x.b, x.c)
	x.run(time.Minute)
	if last := x.faults[len(x.faults)-3:]; !matches(last[0].Data, fmt.Sprintf(ais, "03")) || last[2].at.Sub(last[0].at) != 2*time.Second {
		t.Errorf("%x", last[0].Data)
	}
	// No AIS goes upstream, so A has an alarm for each path that it sends into the cut.
	if !slices.Equal(x.alarms(), []string{"s at " + addrB, "p1 at " + addrA, "p2 at " + addrA, "s at " + addrA}) {
		t.Error(x.alarms())
	}
}

func TestProtectedServerSendsAISWithoutLDIAndMayClearBySilence(t *testing.T) {
	x := newChain(t, "fault: {ldi: false, clearing: false}")
	x.cut = true
	x.run(5 * time.Second)
	if s := x.c.session(); s.Diag != 1 || s.Defects != defect.LossOfContinuity|defect.AIS || s.Alarm {
		t.Error(brief(s))
	}
	x.cut = false
	x.run(10 * time.Second)
	x.expectHealthy(x.a, x.b, x.c)
	if cleared := x.c.last(event.DefectsChanged).Time.Sub(x.faults[len(x.faults)-1].at); cleared != 3500*ms+latency ||
		slices.ContainsFunc(x.faults, func(p packet) bool { return p.Data[14] != 0 }) {
		t.Errorf("cleared %v after the last of %x", cleared, x.faults[0].Data)
	}
}

func TestLockIsReportedOnThePathAndItsClientsWithNoAlarm(t *testing.T) {
	x := newChain(t, "")
	if changed, err := x.b.setLocked("s", true); !changed || err != nil {
		t.Fatal(changed, err)
	}
	x.run(time.Minute)
	for want, sessions := range map[defect.Set][]status.Info{
		defect.Locked: {x.b.on("s", ingress)},
		defect.LKR:    {x.a.on("s", ingress), x.a.on("p1", ingress), x.b.on("p1", egress), x.c.session()},
	} {
		for _, s := range sessions {
			if s.State != bfd.Down || s.Diag != 5 || s.Defects&want == 0 || !s.Defects.Suppressed() || !s.SignalFail {
				t.Error(brief(s))
			}
		}
	}
	if again, _ := x.b.setLocked("s", true); again || !matches(x.faults[0].Data, "0000df01 10000058 10 02 00 01 0a 01 08 c0000202 00000002") {
		t.Errorf("%x", x.faults[0].Data)
	}
	_, _ = x.b.setLocked("s", false)
	x.run(3 * time.Second)
	if x.expectHealthy(x.a, x.b, x.c); x.alarms() != nil {
		t.Error(x.alarms())
	}
}

func TestFaultMessageActsOnlyWhereItIsHeeded(t *testing.T) {
	const ais, ldi, lkr = "10 01 00 01 00", "10 01 02 01 00", "10 02 00 01 00"
	for _, c := range []struct {
		monitor, message string
		defects          defect.Set
		dropped          drop.Reason
	}{
		{"encap: gach", ais, defect.AIS, 0},
		{"encap: gach", ldi, defect.AIS | defect.LDI, 0},
		{"encap: gach", lkr, defect.LKR, 0},
		{"encap: gach", "10 03 00 01 00", 0, drop.FaultMalformed},
		{"encap: udp", ldi, 0, drop.FaultDisabled},
		{"encap: udp, fault: true", ldi, defect.AIS | defect.LDI, 0},
		{"bootstrap: draft01, fault: true", lkr, defect.LKR, 0},
		{"bootstrap: draft01, fault: {ldi: false}", ldi, defect.AIS, 0},
	} {
		w := newWorld(t, 1)
		a, b := w.pair(bothEnds(1, "", c.monitor))
		w.run(time.Second)
		w.router("192.0.2.9").labelled(wiretest.Hex(gach100 + "10000058" + c.message))
		w.run(3498 * ms)
		down := c.defects&(defect.LDI|defect.LKR) != 0
		if s := b.session(); s.Defects != c.defects || (s.State == bfd.Down && s.Diag == 5) != down || c.dropped != 0 && b.dropped(c.dropped) != 1 ||
			strings.HasPrefix(a.session().Reason, "the egress reports a failed server layer or a lock") != down {
			t.Errorf("%+v:%s", c, brief(s, a.session()))
		}
		w.run(1100 * ms)
		w.expectHealthy(a, b)
	}
}

func TestServerOutlivesItsClients(t *testing.T) {
	x := newChain(t, "")
	if err := x.b.removePath("s"); err == nil || !strings.Contains(err.Error(), `server of "p1"`) {
		t.Error(err)
	}
	for _, name := range []string{"p1", "through", "s"} {
		if err := x.b.removePath(name); err != nil {
			t.Error(err)
		}
	}
}

func TestFaultMessagesGoInTheAgreedClass(t *testing.T) {
	w, b, r := egressAndRouter(t, setup{paths: []string{egressTP}})
	r.ask(tpStack + "001b 0024 a0000000 0064 000c 32800000 0065 0004 80000001 012c 000c 80000000 0068 0004 40000000")
	_, _ = b.setLocked("p", true)
	if w.run(ms); !slices.ContainsFunc(r.at(0), func(p packet) bool { return matches(p.Data[:14], "000654ff 0000d501 10000058 1002") }) {
		t.Errorf("%+v", r.at(0))
	}
}
