package accept

import (
	"net/netip"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/oamtlv"
)

const ms = time.Millisecond

var (
	start        = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	addrA, addrB = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")
	allowed      = []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24"), netip.MustParsePrefix("2001:db8::/32")}
)

func TestLoadCountsBothDirectionsOfEveryFunction(t *testing.T) {
	loss, delay := &oamtlv.Measurement{Interval: 100 * ms, TestInterval: 10 * ms}, &oamtlv.Measurement{Interval: time.Minute}
	for name, tc := range map[string]struct {
		functions oamtlv.Functions
		extras    oamtlv.Extras
		want      Load
	}{
		"CC, rounded up": {oamtlv.CC, oamtlv.Extras{}, Load{1, 134, 0}},
		"CV":             {oamtlv.CV, oamtlv.Extras{}, Load{1, 136, 0}},
		"delay":          {oamtlv.Delay, oamtlv.Extras{Delay: delay}, Load{1, 134, 4}},
		"direct loss":    {oamtlv.Loss, oamtlv.Extras{Loss: loss, Modes: oamtlv.DirectLoss}, Load{1, 134, 40}},
		"inferred loss":  {oamtlv.Loss, oamtlv.Extras{Loss: loss}, Load{1, 134, 240}},
	} {
		a := oamtlv.Agreement{Functions: tc.functions, Extras: tc.extras, Timers: bfd.Timers{DesiredMinTx: 10 * ms, RequiredMinRx: 30 * ms}}
		if got := LoadOf(&a); got != tc.want {
			t.Errorf("%s: %+v, want %+v", name, got, tc.want)
		}
	}
}

func TestKeyIsThatOfTheLongestPrefix(t *testing.T) {
	var p Policy
	for id, prefix := range []string{"192.0.2.0/24", "192.0.2.1/32", "0.0.0.0/0"} {
		key, err := bfd.NewKey(bfd.KeyedSHA1, bfd.KeyID(id), []byte("secret"))
		if err != nil {
			t.Fatal(err)
		}
		p.Keys = append(p.Keys, SourceKey{netip.MustParsePrefix(prefix), key})
	}
	for addr, want := range map[string]*bfd.Key{"192.0.2.2": p.Keys[0].Key, "192.0.2.1": p.Keys[1].Key, "198.51.100.1": p.Keys[2].Key, "2001:db8::1": nil} {
		if got := p.KeyFor(netip.MustParseAddr(addr)); got != want {
			t.Errorf("%s: %v, want %v", addr, got, want)
		}
	}
}

// flood makes 1,000 requests at one instant, and returns how many were allowed.
func flood(g *Gate, now time.Time, from netip.Addr) (n int) {
	for range 1000 {
		ok := g.AllowRequest(now, from)
		if ok {
			n++
		}
	}
	return n
}

func TestAllowedAddressHasItsOwnRequestRateAndTheRestShareOne(t *testing.T) {
	g := NewGate(&Policy{From: allowed, RequestRate: 10})
	for i, step := range []struct {
		after time.Duration
		from  netip.Addr
		want  int
	}{
		{0, netip.MustParseAddr("198.51.100.1"), StrangerRate},
		{0, netip.MustParseAddr("198.51.100.2"), 0},
		{0, addrA, 10},
		{0, addrB, 10},
		{500 * ms, addrA, 5},
	} {
		if got := flood(g, start.Add(step.after), step.from); got != step.want {
			t.Errorf("step %d: %d requests, want %d", i, got, step.want)
		}
	}
	g.SetPolicy(&Policy{From: allowed, RequestRate: 30})
	if got := flood(g, start.Add(time.Second), addrA); got != 30 {
		t.Errorf("%d requests under the new policy", got)
	}
}

func TestManyAddressesTakeBoundedMemoryAndGiveItBack(t *testing.T) {
	g := NewGate(&Policy{From: allowed, RequestRate: 10})
	addr := netip.MustParseAddr("2001:db8::")
	for range 2 * maxLimiters {
		addr = addr.Next()
		g.AllowRequest(start, addr)
	}
	if len(g.limiters.byAddress) != maxLimiters {
		t.Errorf("%d limiters", len(g.limiters.byAddress))
	}
	if got := flood(g, start.Add(time.Second), addrA); got != 10 || len(g.limiters.byAddress) != 1 {
		t.Errorf("a second later: %d requests, %d limiters", got, len(g.limiters.byAddress))
	}
}

func TestEachLimitIsExactAndARefusalChangesNothing(t *testing.T) {
	for name, tc := range map[string]struct {
		from netip.Addr
		more Load
		want drop.Reason
	}{
		"up to the address's limits":   {addrA, Load{1, 100, 0}, drop.None},
		"up to the node's limits":      {addrB, Load{2, 200, 10}, drop.None},
		"sessions of the address":      {addrA, Load{2, 0, 0}, drop.SessionLimit},
		"sessions of the node":         {addrB, Load{3, 0, 0}, drop.SessionLimit},
		"packet rate of the address":   {addrA, Load{1, 101, 0}, drop.PacketRateLimit},
		"packet rate of the node":      {addrB, Load{1, 201, 0}, drop.PacketRateLimit},
		"measurement rate of the node": {addrB, Load{1, 0, 11}, drop.PacketRateLimit},
	} {
		g := NewGate(&Policy{Node: Load{4, 400, 40}, PerSource: Load{Sessions: 3, PacketRate: 300}})
		before := Load{2, 200, 30}
		g.Exchange(addrA, Load{}, before)
		got := g.Exchange(tc.from, Load{}, tc.more)
		if unchanged := g.total == before && g.loads[addrA] == before && len(g.loads) == 1; got != tc.want || unchanged != (got != drop.None) {
			t.Errorf("%s: %q; total %+v, by address %+v", name, got, g.total, g.loads)
		}
	}
}

func TestLoadMayShrinkAndLeaveUnderALoweredLimit(t *testing.T) {
	large, small := Load{1, 200, 40}, Load{1, 100, 20}
	g := NewGate(&Policy{Node: large, PerSource: large})
	g.Exchange(addrA, Load{}, large)
	g.SetPolicy(&Policy{})
	for i, step := range []struct {
		old, next Load
		want      drop.Reason
	}{{large, large, drop.None}, {large, small, drop.None}, {small, large, drop.PacketRateLimit}, {small, Load{}, drop.None}} {
		got := g.Exchange(addrA, step.old, step.next)
		if got != step.want {
			t.Errorf("step %d: %q, want %q", i, got, step.want)
		}
	}
	if g.total != (Load{}) || len(g.loads) != 0 {
		t.Errorf("%+v and %+v are left", g.total, g.loads)
	}
}
