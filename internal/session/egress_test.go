package session

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/oamtlv"
)

func offerIn(t *testing.T, m *lspping.Message) *Offer {
	t.Helper()
	o, err := ReadOffer(m, ingressAddress)
	if o == nil || err != nil {
		t.Fatalf("no offer in %+v: %v", m, err)
	}
	o.Path, o.HasIP = lsp(), true
	return o
}

// offerOf returns the first request of an ingress with that monitor.
func offerOf(t *testing.T, options ...option) *Offer {
	b := newBench(t, options...)
	timer(b)
	return offerIn(t, &b.last)
}

func newEgress(t *testing.T, env Env, options ...option) *Egress {
	t.Helper()
	o := offerOf(t, options...)
	accepted, refusal := o.Judge(env.Node, nil, Resources{Local: egressID})
	if refusal != nil {
		t.Fatal(refusal)
	}
	return NewEgress(env, o, accepted, rand.New(rand.NewPCG(1, 2)))
}

func TestOfferIsInTheRichestDialectOfTheRequest(t *testing.T) {
	for want, o := range map[oamtlv.Dialect]option{oamtlv.RFC7759: auto, oamtlv.Draft01: in(oamtlv.Draft01), oamtlv.RFC5884: in(oamtlv.RFC5884)} {
		got := offerOf(t, o)
		equal(t, "the dialect", got.Dialect, want)
		equal(t, "the discriminator", got.Remote, ingressID)
	}
	if o, err := ReadOffer(&lspping.Message{}, ingressAddress); o != nil || err != nil {
		t.Errorf("a plain ping gives %v and %v", o, err)
	}
	if _, err := ReadOffer(&lspping.Message{TLVs: []lspping.TLV{lspping.RawTLV{Type: 27, Value: []byte{1}}}}, ingressAddress); err == nil {
		t.Error("a TLV of one byte is read")
	}
}

func TestEgressRefusesWithTheDialectsReturnCode(t *testing.T) {
	const accepted, silent = lspping.Egress, 0
	type options = []option
	for _, c := range []struct {
		name        string
		old, next   options // old is the session that is Up, if any
		requireAuth bool
		want        lspping.ReturnCode
	}{
		{name: "unknown key", next: options{keyed(newKey(9, bfd.KeyedSHA1))}, want: 24},
		{name: "unknown key in the draft", next: options{in(oamtlv.Draft01), keyed(newKey(9, bfd.KeyedSHA1))}, want: 16},
		{name: "wrong type of key", next: options{keyed(newKey(7, bfd.KeyedMD5))}, want: 23},
		{name: "required key", next: options{keyed(key7)}, requireAuth: true, want: accepted},
		{name: "no key", requireAuth: true, want: 23},
		{name: "no key in RFC 5884", next: options{in(oamtlv.RFC5884)}, requireAuth: true, want: silent},
		{name: "key as strong", old: options{keyed(key7)}, next: options{keyed(key8)}, want: accepted},
		{name: "weaker key", old: options{keyed(key7)}, next: options{keyed(weakKey)}, want: 23},
		{name: "key is dropped", old: options{keyed(key7)}, want: 23},
		{name: "key is added while Up", old: options{}, next: options{keyed(key7)}, want: 23},
		{name: "other encapsulation", old: options{}, next: options{func(m *path.Monitor) { m.Encap = oamtlv.GACh }}, want: 22},
	} {
		env := envAt(egressAddress)
		var old *Egress
		if c.old != nil {
			old = newEgress(t, env, c.old...)
			reach(env, old.s, bfd.Up)
		}
		env.Node.Accept.RequireAuth = c.requireAuth
		got := accepted
		if _, refusal := offerOf(t, c.next...).Judge(env.Node, old, Resources{Local: egressID}); refusal != nil {
			got = refusal.Code
		}
		equal(t, "the code for "+c.name, got, c.want)
	}
}

func TestLaterOfferChangesTheTermsButNotTheKeyInUse(t *testing.T) {
	for _, c := range []struct {
		name     string
		next     []option
		events   string
		interval time.Duration
		nextKey  *bfd.Key
	}{
		{"repeat", nil, "", 100 * ms, key7},
		{"slower", []option{every(300 * ms)}, "agreed", 300 * ms, key7},
		{"below the minimum", []option{every(10 * ms)}, "agreed", 50 * ms, key7},
		{"other key", []option{keyed(key8)}, "agreed", 100 * ms, key8},
		{"fallback", []option{in(oamtlv.RFC5884), keyed(nil)}, "", 100 * ms, nil},
	} {
		t.Run(c.name, func(t *testing.T) {
			env, first := envAt(egressAddress), []option{timersInPing, keyed(key7)}
			e, o := newEgress(t, env, first...), offerOf(t, slices.Concat(first, c.next)...)
			accepted, refusal := o.Judge(env.Node, e, Resources{Local: egressID})
			if refusal != nil || o.Key() != e.EgressKey {
				t.Fatalf("the offer for %v is refused with %v", o.Key(), refusal)
			}
			a := e.Amend(env, o, accepted)
			equal(t, "the events", describe(a), c.events)
			equal(t, "the interval", e.s.Terms.Timers.RequiredMinRx, c.interval)
			equal(t, "the key", e.s.Key, key7)
			equal(t, "the next key", a.NextKey, c.nextKey)
			equal(t, "going first", a.Leads, false)
		})
	}
}

func TestEgressTimerRunsWhileItIsNotUp(t *testing.T) {
	env := envAt(egressAddress)
	for key, lifetime := range map[*bfd.Key]string{nil: "5s", key7: "10s"} { // twice Detect Mult, plus 4 s
		e := newEgress(t, env, keyed(key))
		equal(t, "the first timer", describe(e.RestartTimer(env)), lifetime)
		equal(t, "the timer in Init", describe(reach(env, e.s, bfd.Init)), "")
		equal(t, "the timer in Up", describe(reach(env, e.s, bfd.Up)), "stop")
		equal(t, "the timer after Up", describe(reach(env, e.s, bfd.Down)), lifetime)
	}
}

func TestEgressExpiresUnlessItHasACauseToStay(t *testing.T) {
	env := envAt(egressAddress)
	for _, c := range []struct {
		name                   string
		before                 func(*Session)
		needed, ends, silently bool
	}{
		{"never heard", func(*Session) {}, false, true, false},
		{"ingress may be Up", func(s *Session) { reach(env, s, bfd.Init); reach(env, s, bfd.Down) }, false, true, true},
		{"needed", func(*Session) {}, true, false, false},
		{"disabled", func(s *Session) { s.SetAdmin(Disabled) }, false, false, false},
		{"mis-connected", func(s *Session) { s.Health.Defects = defect.Misconnectivity }, false, false, false},
	} {
		e := newEgress(t, env)
		c.before(e.s)
		if a := e.Expire(env, c.needed); (a.End != "") != c.ends || a.Silently != c.silently || (a.Timer == SetTimer) == c.ends {
			t.Errorf("%s: %+v", c.name, a)
		}
	}
}

// RFC 7726 section 2.3.
func TestIngressTearsTheSessionDownWithAdminDown(t *testing.T) {
	env := envAt(egressAddress)
	for _, state := range []bfd.State{bfd.Init, bfd.Up} {
		e := newEgress(t, env)
		reach(env, e.s, state)
		equal(t, "AdminDown", e.IsTornDownBy(bfd.Peer{State: bfd.AdminDown}), true)
		equal(t, "Down with diagnostic 7", e.IsTornDownBy(bfd.Peer{State: bfd.Down, Diag: 7}), state == bfd.Up)
		equal(t, "Down with diagnostic 1", e.IsTornDownBy(bfd.Peer{State: bfd.Down, Diag: 1}), false)
	}
}

func TestEgressFollowsAReload(t *testing.T) {
	stronger := newKey(7, bfd.MeticulousKeyedSHA1)
	for _, c := range []struct {
		name    string
		edit    func(*config.Config)
		ends    bool
		nextKey *bfd.Key
	}{
		{"key is gone", func(c *config.Config) { c.Keys = nil }, false, nil},
		{"stronger key", func(c *config.Config) { c.Keys[7] = stronger }, false, stronger},
		{"weaker key", func(c *config.Config) { c.Keys[7] = newKey(7, bfd.KeyedMD5) }, true, nil},
		{"ingress is no longer accepted", func(c *config.Config) { c.Accept.From = nil }, true, nil},
	} {
		env := envAt(egressAddress)
		e := newEgress(t, env, keyed(key7))
		c.edit(env.Node)
		if a := e.s.Reconfigure(env, e.s.Path()); (a.End != "") != c.ends || !c.ends && a.NextKey != c.nextKey {
			t.Errorf("%s: %+v", c.name, a)
		}
	}
}
