package session

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/model/accept"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

const (
	ingressID bfd.Discriminator = 11
	egressID  bfd.Discriminator = 22
	ms                          = time.Millisecond
)

var ingressAddress, egressAddress = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")

func newKey(id bfd.KeyID, typ bfd.AuthType) *bfd.Key {
	key, err := bfd.NewKey(typ, id, []byte("secret"))
	if err != nil {
		panic(err)
	}
	return key
}

var weakKey, key7, key8 = newKey(3, bfd.KeyedMD5), newKey(7, bfd.KeyedSHA1), newKey(8, bfd.KeyedSHA1)

func envAt(address netip.Addr) Env {
	node := &config.Config{Keys: map[bfd.KeyID]*bfd.Key{3: weakKey, 7: key7, 8: key8}}
	node.Node.Addresses = []netip.Addr{address}
	node.Accept = accept.Policy{From: []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")}, MinInterval: 50 * ms, DetectMult: 3, Expire: 5 * time.Second}
	return Env{Node: node, Now: time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC), Uptime: bfd.Instant(time.Hour)}
}

type option = func(*path.Monitor)

func auto(m *path.Monitor)         { m.MayFallBack = true }
func timersInPing(m *path.Monitor) { m.TimersInPing = true }
func independent(m *path.Monitor)  { m.Independent, m.Encap = true, oamtlv.GACh }

func in(d oamtlv.Dialect) option { return func(m *path.Monitor) { m.Dialect = d } }
func keyed(k *bfd.Key) option    { return func(m *path.Monitor) { m.Key = k } }

func every(d time.Duration) option {
	return func(m *path.Monitor) { m.Timers.DesiredMinTx, m.Timers.RequiredMinRx = d, d }
}

// lsp returns a bidirectional path with an RFC 7759 monitor.
func lsp(options ...option) *path.Path {
	m := &path.Monitor{
		Dialect: oamtlv.RFC7759, Encap: oamtlv.UDP, Functions: oamtlv.CC, ReplyMode: lspping.ReplyUDP, VerifyInterval: time.Minute,
		Timers: bfd.Timers{DesiredMinTx: 100 * ms, RequiredMinRx: 100 * ms, DetectMult: 3},
	}
	for _, o := range options {
		o(m)
	}
	return &path.Path{
		Name: "a", FEC: lspping.FECStack{lspping.LDP{Prefix: netip.PrefixFrom(egressAddress, 32)}}, Monitor: m,
		In: &path.In{Label: 100}, Out: &path.Out{Link: "core", Labels: []mpls.Label{200}},
	}
}

func flowOn(p *path.Path) path.Flow {
	return path.Flow{Path: p, Source: ingressAddress, Class: path.DefaultClass, Entropy: path.Entropy{Host: [3]byte{1, 2, 3}, Port: 50000}}
}

// reach reports a new BFD state to the session.
func reach(env Env, s *Session, state bfd.State) Actions {
	r := Report{State: state, PeerState: state, Remote: egressID, Downs: s.BFD.Downs}
	if s.IsUp() && state != bfd.Up {
		r.Downs++
	}
	return s.TakeReport(env, r, s.Key, nil)
}

// describe gives the timer and the events of some actions, as in "200ms refused".
func describe(a Actions) string {
	words := map[TimerAction][]string{SetTimer: {a.After.String()}, StopTimer: {"stop"}}[a.Timer]
	for _, n := range a.Notices {
		words = append(words, map[event.Kind]string{event.Agreed: "agreed", event.Refused: "refused", event.FellBack: "fallback"}[n.Kind])
	}
	return strings.Join(words, " ")
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}
