package sim

import (
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/test/wiretest"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

func TestLaterRequestChangesTimersByPollAndClassAtOnce(t *testing.T) {
	w, b, r := egressAndRouter(t, setup{paths: []string{egressTP}})
	r.ask(tpStack + rfc7759("29800000", "0066 000c 00002710 00002710 00000000"))
	local := r.bringUp(b)
	const upWithFinal = "20d0"
	for _, says := range []string{upWithFinal, saysUp} {
		r.labelled(wiretest.Under(label100, r.udp(3784, control(says, local, slowTimes))))
	}

	r.ask(tpStack + rfc7759("29800000", "0066 000c 0000c350 0000c350 00000000 0068 0004 40000000"))
	r.received = nil
	w.run(20 * ms)
	got := r.at(0)[0].Data
	if s := b.session(); !matches(got[:4], "000655ff") || !matches(got[4+28:], "20e0 0318 xxxxxxxx 80000001 0000c350 0000c350 00000000") || s.State != bfd.Up || s.TxInterval != 10*ms {
		t.Errorf("%x\n%+v", got, s)
	}
}

func TestNewSessionSilencesTheRetiredOneOfTheSameDiscriminator(t *testing.T) {
	w, b, r := egressAndRouter(t, setup{})
	r.ask(ldpStack + disc5884)
	r.labelled(wiretest.Under(label100, r.udp(3784, control(saysAdminDown, r.bringUp(b), slowTimes))))
	r.ask(ldpStack + disc5884)
	w.run(5 * time.Second)
	if len(r.at(4784)) < 5 || slices.ContainsFunc(r.at(4784), func(p packet) bool { return !matches(p.Data[:2], saysDown) }) {
		t.Errorf("%+v", r.at(4784))
	}
}

func TestLabelIsOursUntilItsLastPathIsRemoved(t *testing.T) {
	_, b, r := egressAndRouter(t, setup{paths: []string{egressPath, "{name: q, fec: 'ldp:10.0.0.0/8', in: {label: 100}}"}})
	_ = b.removePath("p")
	if got := r.ask(ldpStack); !matches(got, replyWith(2, 4, 1, "")) {
		t.Errorf("with one path left: %x", got)
	}
	_ = b.removePath("q")
	if got := r.ask(ldpStack); got != nil || b.dropped(drop.ForeignLabel) != 1 {
		t.Errorf("with none: %x", got)
	}
}

func TestLiveSessionGainsAndLosesEachFunctionWithNoDown(t *testing.T) {
	const all = oamtlv.CC | oamtlv.CV | oamtlv.Loss | oamtlv.Delay | oamtlv.Fault
	for _, base := range []string{"bootstrap: rfc7759, timers: ping", "bootstrap: draft01, key: 7", "bootstrap: none", "mode: independent"} {
		w := newWorld(t, 1)
		base += ", encap: gach"
		a, b := w.pair(bothEnds(1, "", base))
		for _, step := range []struct {
			monitor   string
			functions oamtlv.Functions
			detect    time.Duration
		}{
			{"interval: 10ms, cv: true, loss: {mode: direct}, delay: true, fault: true", all, 30 * ms},
			{"interval: 300ms, cv: true, loss: true, delay: true, fault: true, traffic_class: 2", all, 900 * ms},
			{"interval: 20ms, delay: true", oamtlv.CC | oamtlv.Delay, 60 * ms},
			{"interval: 10ms", oamtlv.CC, 30 * ms},
		} {
			w.run(time.Second)
			monitor := "monitor: {" + base + ", " + step.monitor + "}"
			if outcome, err := a.add(lsp(1, true, monitor)); len(outcome.Changed) != 1 || err != nil {
				t.Fatal(outcome, err)
			}
			if strings.Contains(base, "none") {
				w.run(2 * time.Second)
				_, _ = b.add(lsp(1, false, monitor))
			}
			w.run(2 * time.Second)
			sent := w.record()
			w.run(2 * time.Second)
			w.carry = deliver
			w.expectHealthy(a, b)

			far, running := b.watching()[0], oamtlv.CC|step.functions&oamtlv.Fault
			for _, p := range *sent {
				channel, _ := channelOf(p.Data)
				running |= map[mpls.Channel]oamtlv.Functions{
					mpls.ChannelCV: oamtlv.CV, mpls.ChannelDirectLoss: oamtlv.Loss, mpls.ChannelInferredLoss: oamtlv.Loss, mpls.ChannelDelay: oamtlv.Delay,
				}[channel]
			}
			if s := a.session(); s.Downs+far.Downs != 0 || s.Changing || s.Agreed.Functions != step.functions || far.Agreed.Functions != step.functions || running != step.functions || far.DetectTime != step.detect {
				t.Fatalf("%s: %v run; %+v", monitor, running, far)
			}
		}
	}
}

func TestRefusedChangeLeavesTheSessionAsItWas(t *testing.T) {
	for _, c := range []struct{ dialect, accept, why string }{
		{"rfc7759", "measure: [delay]", "unsupported loss mode (return code 27)"},
		{"draft01", "measure: [delay]", "(return code 16)"},
		{"rfc7759", "max_measure_rate: 10", "did not answer"},
	} {
		w := newWorld(t, 1)
		base := "bootstrap: " + c.dialect + ", cv: true, delay: true"
		setupA, setupB := bothEnds(1, "", base)
		setupB.accept = c.accept
		a, b := w.pair(setupA, setupB)
		w.run(time.Second)
		before := a.session().Agreed
		_, _ = a.add(lsp(1, true, "monitor: {interval: 50ms, loss: true, "+base+"}"))
		w.run(40 * time.Second)
		w.expectHealthy(a, b)
		s := a.session()
		if !reflect.DeepEqual(s.Agreed, before) || !reflect.DeepEqual(b.session().Agreed, before) || s.Downs != 0 || s.Changing || s.Delay.Delay.Samples < 20 ||
			!strings.Contains(s.RefusedChange, c.why) || a.count(event.Refused) != 1 {
			t.Errorf("%+v: %+v", c, s)
		}
		b = b.restart()
		w.run(2 * time.Second)
		w.expectHealthy(a, b)
	}
}

func TestChangeThatNeedsADownIsAConflict(t *testing.T) {
	w := newWorld(t, 1)
	a, _ := w.pair(bothEnds(1, "", ""))
	for keys, want := range map[string]string{
		"monitor: {encap: gach}": "another encap", "monitor: {key: 7}": "another kind of authentication", "monitor: {bootstrap: draft01}": "another bootstrap",
		"": "a monitor", "mep_id: '0::0.0.0.1::1::1', monitor: {}": "outside its monitor",
	} {
		if _, err := a.add(lsp(1, true, keys)); !errors.Is(err, path.ErrConflict) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", keys, err)
		}
	}
}
