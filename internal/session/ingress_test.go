package session

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/oamtlv"
)

// A bench is an ingress and the last request that it sent.
type bench struct {
	*Ingress
	t    *testing.T
	env  Env
	last lspping.Message
}

func newBench(t *testing.T, options ...option) *bench {
	env := envAt(ingressAddress)
	return &bench{Ingress: NewIngress(env, flowOn(lsp(options...)), ingressID), t: t, env: env}
}

// An input is something that happens to an ingress. It describes what the ingress did.
type input func(*bench) string

// timer starts its description with the dialect of any request.
func timer(b *bench) string {
	var sent string
	a := b.Request(b.env, func(m lspping.Message) error {
		b.last = m
		sent = offerIn(b.t, &m).Dialect.String() + " "
		return nil
	})
	return sent + describe(a)
}

func cannotSend(b *bench) string {
	return describe(b.Request(b.env, func(lspping.Message) error { return errors.New("no neighbour") }))
}

func reply(code lspping.ReturnCode, tlvs ...lspping.TLV) input {
	return func(b *bench) string {
		if !b.Requests.Expects(b.last.Sequence) {
			return "too late"
		}
		m := b.last.Answer(lspping.Result{Code: code}, b.env.Now, tlvs...)
		return describe(b.TakeReply(b.env, &m, egressAddress))
	}
}

func accepts(b *bench) string {
	accepted, refusal := offerIn(b.t, &b.last).Judge(envAt(egressAddress).Node, nil, Resources{Local: egressID})
	if refusal != nil {
		b.t.Fatal(refusal)
	}
	return reply(lspping.Egress, accepted.Reply)(b)
}

func up(b *bench) string   { return describe(reach(b.env, b.s, bfd.Up)) }
func down(b *bench) string { return describe(reach(b.env, b.s, bfd.Down)) }

func admin(state AdminState) input {
	return func(b *bench) string { return describe(b.s.SetAdmin(state)) }
}
func link(state LinkState) input {
	return func(b *bench) string { return describe(b.s.SetLink(state)) }
}

func reload(options ...option) input {
	return func(b *bench) string { return describe(b.s.Reconfigure(b.env, lsp(options...))) }
}

type steps []struct {
	input input
	want  string
}

func (b *bench) run(scripts ...steps) {
	b.t.Helper()
	for i, step := range slices.Concat(scripts...) {
		if got := step.input(b); got != step.want {
			b.t.Fatalf("step %d: got %q, want %q", i+1, got, step.want)
		}
	}
}

var comesUp = steps{{timer, "rfc7759 500ms"}, {accepts, "agreed"}, {up, "1m0s"}}

func TestIngressTimesItsRequests(t *testing.T) {
	for name, script := range map[string]steps{
		"no answer":                    {{timer, "rfc7759 500ms"}, {timer, "rfc7759 1s"}, {timer, "rfc7759 2s"}, {timer, "rfc7759 4s"}, {timer, "rfc7759 5s"}, {timer, "rfc7759 5s"}},
		"no ARP yet":                   {{cannotSend, "20ms"}, {cannotSend, "40ms"}, {timer, "rfc7759 500ms"}, {cannotSend, "20ms"}},
		"pings while Up":               slices.Concat(comesUp, steps{{timer, "rfc7759 1m0s"}, {timer, "rfc7759 1m0s"}, {accepts, ""}}),
		"starts over":                  slices.Concat(comesUp, steps{{down, "200ms"}, {timer, "rfc7759 500ms"}}),
		"wrong FEC":                    slices.Concat(comesUp, steps{{timer, "rfc7759 1m0s"}, {reply(lspping.NoMapping), "5s"}, {timer, "rfc7759 5s"}, {accepts, "1m0s"}}),
		"BFD overtakes the reply":      {{timer, "rfc7759 500ms"}, {up, "200ms"}, {accepts, "1m0s agreed"}},
		"repeated reply":               {{timer, "rfc7759 500ms"}, {accepts, "agreed"}, {accepts, "too late"}},
		"disabled":                     {{timer, "rfc7759 500ms"}, {admin(Disabled), ""}, {timer, ""}, {admin(Enabled), "0s"}, {timer, "rfc7759 500ms"}},
		"link comes back":              {{timer, "rfc7759 500ms"}, {link(LinkUp), ""}, {link(LinkDown), ""}, {link(LinkUp), "0s"}, {timer, "rfc7759 500ms"}},
		"never falls back unless auto": {{timer, "rfc7759 500ms"}, {reply(lspping.NotUnderstood), "refused"}, {timer, "rfc7759 1s"}, {reply(lspping.NotUnderstood), ""}},
	} {
		t.Run(name, func(t *testing.T) { newBench(t).run(script) })
	}
}

func TestAutoFallsBackAndKeepsItsKey(t *testing.T) {
	first := steps{{timer, "rfc7759 500ms"}}
	upAsRFC5884 := steps{{timer, "rfc7759 1s"}, {timer, "rfc5884 2s"}, {up, "200ms fallback"}}
	for _, c := range []struct {
		name   string
		script steps
		want   oamtlv.Dialect
	}{
		{"return code 1", steps{{reply(1), "0s fallback"}, {timer, "rfc5884 1s"}}, oamtlv.RFC5884},
		{"return code 2", steps{{reply(2), "0s fallback"}, {timer, "rfc5884 1s"}, {up, "1m0s"}, {down, "200ms"}, {timer, "rfc7759 500ms"}}, oamtlv.RFC5884},
		{"success without TLV 27", steps{{reply(3, lspping.BFDDiscriminator(egressID)), "0s fallback"}}, oamtlv.RFC5884},
		{"refusal", steps{{reply(24), "refused"}, {timer, "rfc7759 1s"}}, oamtlv.RFC7759},
		{"silence", steps{{timer, "rfc7759 1s"}, {timer, "rfc5884 2s"}, {timer, "rfc7759 4s"}, {timer, "rfc5884 5s"}}, oamtlv.RFC7759},
		{"TLV 27 was only lost", slices.Concat(upAsRFC5884, first, steps{{accepts, "1m0s agreed"}}), oamtlv.RFC7759},
		{"TLV 27 is tried three more times", slices.Concat(upAsRFC5884, first, steps{{timer, "rfc7759 1s"}, {timer, "rfc7759 2s"}, {timer, "1m0s"}, {timer, "rfc5884 1m0s"}}), oamtlv.RFC5884},
	} {
		t.Run(c.name, func(t *testing.T) {
			b := newBench(t, auto, keyed(key7))
			b.run(first, c.script)
			equal(t, "the dialect", b.s.Dialect, c.want)
			equal(t, "the key", b.s.Key, key7)
			equal(t, "a reported fallback", b.Fallback(b.env.Node) != nil, c.want == oamtlv.RFC5884)
		})
	}
}

func TestOldTermsStayUntilTheEgressAgrees(t *testing.T) {
	proposal := steps{{reload(timersInPing, every(300*ms)), "0s"}, {timer, "rfc7759 500ms"}}
	silence := steps{{timer, "rfc7759 1s"}, {timer, "rfc7759 2s"}, {timer, "rfc7759 4s"}}
	again := steps{{timer, "rfc7759 5s"}, {accepts, "0s"}, {timer, "rfc7759 500ms"}}
	postponement, quietPostponement := slices.Concat(silence, steps{{timer, "200ms refused"}}), slices.Concat(silence, steps{{timer, "200ms"}})
	refusal, staysRefused := steps{{reply(22), "200ms refused"}}, steps{{timer, "rfc7759 1m0s"}, {accepts, ""}}
	retry := func(b *bench) string { return describe(b.RetryChange()) }
	for _, c := range []struct {
		name            string
		script          steps
		interval        time.Duration
		waiting, undone bool
	}{
		{"proposed", silence, 100 * ms, true, false},
		{"agreed", steps{{accepts, "1m0s agreed"}}, 300 * ms, false, false},
		{"refused", slices.Concat(refusal, staysRefused), 100 * ms, false, true},
		{"refused, then given again", slices.Concat(refusal, steps{{retry, "0s"}, {timer, "rfc7759 500ms"}, {accepts, "1m0s agreed"}}), 300 * ms, false, false},
		{"postponed by silence", slices.Concat(postponement, steps{{accepts, "too late"}}), 100 * ms, false, true},
		{"postponed by a wrong FEC", steps{{reply(lspping.NoMapping), "200ms refused"}, {timer, "rfc7759 5s"}, {accepts, "0s"}}, 100 * ms, true, false},
		{"postponed, then agreed", slices.Concat(postponement, again, steps{{accepts, "1m0s agreed"}}), 300 * ms, false, false},
		{"postponed four times", slices.Concat(postponement, again, quietPostponement, again, quietPostponement, again, quietPostponement, staysRefused), 100 * ms, false, true},
		{"second change is refused", slices.Concat(steps{{reload(timersInPing, every(400*ms)), "0s"}, {accepts, "too late"}, {timer, "rfc7759 500ms"}}, refusal), 100 * ms, false, true},
	} {
		t.Run(c.name, func(t *testing.T) {
			b := newBench(t, timersInPing)
			b.run(comesUp, proposal, c.script)
			waiting, why := b.Change()
			equal(t, "the interval", b.s.Terms.Timers.DesiredMinTx, c.interval)
			equal(t, "waiting", waiting, c.waiting)
			equal(t, "undone", b.HasUndoneChange(), c.undone)
			if c.undone && (why == "" || b.s.Monitor().Timers.DesiredMinTx != 100*ms) {
				t.Errorf("it asks for %v, and the refusal is %q", b.s.Monitor().Timers, why)
			}
		})
	}
}

func TestChangeInRFC5884NeedsNoAgreement(t *testing.T) {
	b := newBench(t, in(oamtlv.RFC5884))
	b.run(steps{{timer, "rfc5884 500ms"}, {accepts, ""}, {up, "1m0s"}, {reload(in(oamtlv.RFC5884), every(300*ms)), "0s"}})
	equal(t, "the interval", b.s.Terms.Timers.DesiredMinTx, 300*ms)
}

func TestIngressLeadsAKeyChange(t *testing.T) {
	b := newBench(t, keyed(key7))
	b.run(comesUp)
	a := b.s.Reconfigure(b.env, lsp(keyed(key8)))
	if a.NextKey != key8 || !a.Leads || b.s.Key != key7 {
		t.Errorf("it sends with %v, and asks for %+v", b.s.Key, a)
	}
	b.s.TakeReport(b.env, b.s.BFD, key7, key8)
	b.run(steps{{timer, "rfc7759 5s"}})
	equal(t, "the key in the request", offerIn(t, &b.last).Proposed.BFD.Auth.KeyID, 8)
	equal(t, "the end of the change", describe(b.s.TakeReport(b.env, b.s.BFD, key8, nil)), "200ms agreed")
}

func TestOnlyTheLastFourRequestsMayBeAnswered(t *testing.T) {
	for _, start := range []uint32{0, math.MaxUint32 - 3} {
		r := Requests{Sequence: start, closed: start}
		for range 6 {
			r.sent(oamtlv.RFC5884, 0)
		}
		for n := range uint32(9) {
			equal(t, fmt.Sprint("expecting ", start+n), r.Expects(start+n), n >= 3 && n <= 6)
		}
	}
}
