package session

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/oamtlv"
)

// The texts in this file are the store's format. A name in them may never change.
const (
	savedCommon = `"path":"a","fec":"ldp:192.0.2.2/32","dialect":3,"key":{"Type":4,"KeyID":7},
		"status":{"Local":11,"State":3,"Diag":0,"Timers":{"DesiredMinTx":1,"RequiredMinRx":2,"DetectMult":3},
			"Peer":{"Discriminator":22,"State":3,"Diag":0,"DesiredMinTx":4,"RequiredMinRx":5,"DetectMult":6},
			"TxInterval":7,"DetectTime":8,"Mode":0,"Misconnected":false,"Sequence":9,"Sent":10,"Received":11,"Discarded":12,"Downs":13},
		"agreed":{"Functions":1,"Encap":1,"Mode":0,"Remote":%d,"RemoteMEP":null,
			"Timers":{"DesiredMinTx":100000000,"RequiredMinRx":100000000,"DetectMult":3},"NegotiateInBFD":true,
			"Integrity":false,"Auth":null,"Class":null,"Modes":0,"Loss":null,"Delay":null,"Fault":null},
		"source":"192.0.2.1","entropy":{"steered":true,"host":[1,2,3],"port":50000},"since":"2026-01-02T03:00:00Z","in_label":100,"mep_label":90,
		"signal_ok":true,"phase":"working","phase_since":"2026-01-02T03:01:00Z","circuit_rx_fault":true,"circuit_tx_fault":true`
	savedRecord = `{"failures":[{"mode":2,"entropy":{"steered":true,"host":[1,2,3],"port":50000},"routers":["192.0.2.9"],
		"since":"2026-01-02T03:00:00Z","misconnected":true,"lasting":["fec-mismatch"],"signal_fail":true,"alarm":true,
		"phase":"failed","phase_since":"2026-01-02T03:01:00Z"}],"sinks":[%s],"source_discriminator":22,"server_failed":true,
		"learned":{"fec":"ldp:192.0.2.2/32","withdrawn":"2026-01-02T03:02:00Z"}}`
)

var (
	ingressText     = fmt.Sprintf(`{`+savedCommon+`,"ingress":{"legacy":true,"fallback":"why","branched":true,"routers":["192.0.2.9"],"sink_lost":true}}`, 22)
	egressText      = fmt.Sprintf(`{`+savedCommon+`,"egress":{"source":"192.0.2.2","remote":22}}`, 22)
	provisionedText = fmt.Sprintf(`{`+savedCommon+`}`, 0)
)

func decode[T any](t *testing.T, text string) *T {
	t.Helper()
	v := new(T)
	if err := json.Unmarshal([]byte(text), v); err != nil {
		t.Fatal(err)
	}
	return v
}

func encodesAs[T any](t *testing.T, v *T, want string) {
	t.Helper()
	got, err := json.Marshal(v)
	if err != nil || !reflect.DeepEqual(decode[any](t, string(got)), decode[any](t, want)) {
		t.Errorf("got %s (%v)\nwant %s", got, err, want)
	}
}

func TestResumedSessionIsSavedAsItWasRead(t *testing.T) {
	for role, text := range map[string]string{"*session.Ingress": ingressText, "*session.Egress": egressText, "*session.Provisioned": provisionedText} {
		env, saved := envAt(ingressAddress), decode[Saved](t, text)
		s, _ := saved.Resume(env, lsp(keyed(key7)))
		if s == nil {
			t.Fatalf("%s is not resumed", role)
		}
		equal(t, "the role", fmt.Sprintf("%T", s.Role), role)
		equal(t, "the state", s.BFD.State, bfd.Up)
		saved.Status.Key = s.Key
		encodesAs(t, s.Save(env, &saved.Status), text)
	}
}

func TestStoredFieldsKeepTheirNames(t *testing.T) {
	egress := strings.Replace(egressText, `"remote":22}`, `"remote":22,"proposed":{"Functions":1,"BFD":null,"Source":{"Node":1,"Tunnel":2,"LSP":3},
		"Modes":0,"Loss":null,"Delay":null,"Fault":null}},"via":"b","integrity":true,"faults":["AQI="]`, 1)
	text := fmt.Sprintf(savedRecord, egress)
	encodesAs(t, decode[Record](t, text), text)
	encodesAs(t, &Record{}, `{}`)
}

func TestSessionThatNoLongerSuitsIsNotResumed(t *testing.T) {
	for _, c := range []struct {
		name, text string
		edit       func(*config.Config, *path.Path)
	}{
		{"key is gone", ingressText, func(c *config.Config, _ *path.Path) { c.Keys = nil }},
		{"key has another type", ingressText, func(c *config.Config, _ *path.Path) { c.Keys[7] = newKey(7, bfd.KeyedMD5) }},
		{"address is gone", ingressText, func(c *config.Config, _ *path.Path) { c.Node.Addresses = nil }},
		{"other FEC", ingressText, func(_ *config.Config, p *path.Path) { p.FEC = lspping.FECStack{lspping.StaticPW{}} }},
		{"no monitor", ingressText, func(_ *config.Config, p *path.Path) { p.Monitor = nil }},
		{"other dialect", ingressText, func(_ *config.Config, p *path.Path) { p.Monitor.Dialect = oamtlv.Draft01 }},
		{"weaker key", ingressText, func(_ *config.Config, p *path.Path) { p.Monitor.Key = weakKey }},
		{"other encapsulation", provisionedText, func(_ *config.Config, p *path.Path) { p.Monitor.Encap = oamtlv.GACh }},
		{"now S-BFD", provisionedText, func(_ *config.Config, p *path.Path) { p.Monitor.Reflector = 9 }},
		{"no incoming side", egressText, func(_ *config.Config, p *path.Path) { p.In = nil }},
		{"ingress is no longer accepted", egressText, func(c *config.Config, _ *path.Path) { c.Accept.From = nil }},
	} {
		env, p := envAt(ingressAddress), lsp(keyed(key7))
		c.edit(env.Node, p)
		if s, a := decode[Saved](t, c.text).Resume(env, p); s != nil || a.Timer != KeepTimer {
			t.Errorf("%s: resumed, with %+v", c.name, a)
		}
	}
}

func TestHealthWithoutAPhaseGetsOneFromItsSignal(t *testing.T) {
	env := envAt(ingressAddress)
	equal(t, "the phase", decode[Health](t, `{"signal_ok":true}`).Memory(env).Phase, defect.Working)
	equal(t, "the phase", decode[Health](t, `{}`).Memory(env).Phase, defect.Starting)
	equal(t, "the phase", (&Health{Lasting: defect.LossOfContinuity.Names()}).Memory(env).Phase, defect.Failed)
	equal(t, "a time in the future", decode[Health](t, `{"phase_since":"2027-01-01T00:00:00Z"}`).Memory(env).Since, env.Uptime)
}

func TestSuccessorTakesTheWorstFailureOfItsDirection(t *testing.T) {
	mild, worst, sink := Failure{Mode: bfd.Source}, Failure{Mode: bfd.Source, Health: Health{SignalFail: true}}, Failure{Mode: bfd.Sink, Health: Health{Alarm: true}}
	r := Record{Failures: []Failure{mild, sink, worst}}
	for mode, want := range map[bfd.Mode][]Failure{bfd.Source: {worst, mild}, bfd.Sink: {sink}, bfd.Coordinated: {worst, sink, mild}} {
		if got := r.FailuresFor(mode); !reflect.DeepEqual(got, want) {
			t.Errorf("mode %d: %+v", mode, got)
		}
	}
}
