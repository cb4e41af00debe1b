package sim

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/oam/probe"
	"github.com/lspoam/lspoam/internal/test/wiretest"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

func (n *simNode) pingOnce(name string, o probe.PingOptions) probe.Result {
	n.world.t.Helper()
	o.Series = probe.Series{Count: 1, Interval: ms, Timeout: 10 * ms}
	ping, err := n.Agent.StartPing(name, o)
	if err != nil {
		n.world.t.Fatal(err)
	}
	n.world.run(11 * ms)
	return <-ping.Probes
}

func TestPingWithoutIPMatchesRFC6426(t *testing.T) {
	w := newWorld(t, 1)
	a, _ := w.pair(paths(lsp(1, true, "")), paths(lsp(1, false, "")))
	sent := w.record()
	got := a.pingOnce("p1", probe.PingOptions{Encap: oamtlv.GACh})
	const times = "xxxxxxxx 00000001 xxxxxxxxxxxxxxxx xxxxxxxxxxxxxxxx "
	for i, want := range []string{
		"00064eff 0000df01 10000025 0001 0005 01 04 00 00" + times + tpStack + "000e 0008 00000000 c0000202" + sourceA,
		"00065eff 0000df01 10000025 0001 0000 02 04 03 01" + times + "000d 0008 00000000 c0000202 0010" + tpStack[4:],
	} {
		if !matches((*sent)[i].Data, want) {
			t.Errorf("%x", (*sent)[i].Data)
		}
	}
	if got.Reverse != probe.Verified || got.From.String() != addrB {
		t.Errorf("%+v", got)
	}
}

func TestPingVerifiesTheReversePathAndTheDestination(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(paths(sectionAt(addrA, ""), lsp(1, true, ""), lsp(2, true, "")), paths(sectionAt(addrB, ""), lsp(1, false, ""), lsp(2, false, "")))
	for name, o := range map[string]probe.PingOptions{"s": {}, "p1": {Reverse: true}, "p2": {Encap: oamtlv.GACh}} {
		if got := a.pingOnce(name, o); got.Result.Code != lspping.Egress || got.Reverse != probe.Verified {
			t.Errorf("%s: %+v", name, got)
		}
	}
	if got := a.pingOnce("p1", probe.PingOptions{Encap: oamtlv.GACh, Destination: 9}); got.Answered || b.dropped(drop.EchoOtherNode) != 1 {
		t.Errorf("%+v", got)
	}
	w.carry = crossed(101, 201)
	if got := a.pingOnce("p1", probe.PingOptions{Reverse: true}); got.Result.Code != lspping.Egress || got.Reverse != probe.Failed || !strings.Contains(got.ReverseErr.Error(), "label 201") {
		t.Errorf("%+v", got)
	}
}

func TestReversePathOfAnotherMakeOfRouter(t *testing.T) {
	for tlvs, want := range map[string]probe.Reverse{
		"": probe.LabelOnly, "0010" + tpStack[4:]: probe.Verified, "0010" + ldpStack[4:]: probe.Failed, "0010 0004 00010005": probe.Failed,
	} {
		w := newWorld(t, 1)
		a, r := w.start(addrA, paths(lsp(1, true, ""))), w.router(addrB)
		r.onPacket = func(p packet) {
			r.send(addrA+":0", frame.MPLS, wiretest.Hex(fmt.Sprintf("000650ff 0000d101 10000025 0001 0001 02 04 03 01 %x %s", p.Data[20:44], tlvs)))
		}
		if got := a.pingOnce("p1", probe.PingOptions{Encap: oamtlv.GACh}); got.Reverse != want {
			t.Errorf("%q: %+v", tlvs, got)
		}
	}
}

func TestRunningPingFollowsNewLabels(t *testing.T) {
	w := newWorld(t, 1)
	a, _ := w.pair(paths(strings.Replace(ingressPath(""), ", monitor: {interval: 10ms, }", "", 1)), paths(egressPath))
	_, err := a.Agent.StartPing("p", probe.PingOptions{Series: probe.Series{Count: 20, Interval: 100 * ms, Timeout: time.Second}})
	w.must(err)
	w.run(250 * ms)
	a.reload("[100]", "[200]")
	if got := a.bfdLabels(time.Second); !slices.Equal(got, []mpls.Label{200}) {
		t.Errorf("the ping went under %v", got)
	}
}
