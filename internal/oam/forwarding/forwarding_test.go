package forwarding

import (
	"net/netip"
	"testing"

	"github.com/lspoam/lspoam/internal/dataplane/fib"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

// checker has the link core on eth0, whose index is 2, and the link overlay on no interface.
func checker(entry *fib.Entry) *Checker {
	c := &Checker{Beneath: map[string]string{"core": "eth0"}}
	c.Apply(&fib.Change{Labels: map[mpls.Label]*fib.Entry{100: entry}, Host: &fib.Host{
		PlatformLabels: 1000, Indexes: map[string]int{"eth0": 2}, Interfaces: map[int]fib.Interface{2: {Name: "eth0", Input: true}},
	}})
	return c
}

func entryWith(gateway string, labels ...mpls.Label) *fib.Entry {
	return &fib.Entry{Hops: []fib.Hop{{Interface: 2, Gateway: netip.MustParseAddr(gateway), Labels: labels}}}
}

func codeOf(m *Mismatch) lspping.ReturnCode {
	if m == nil {
		return 0
	}
	return m.Code
}

func TestTransitPathNeedsAnEntryThatGoesItsWay(t *testing.T) {
	p := &path.Path{In: &path.In{Label: 100}, Out: &path.Out{Link: "core", NextHop: netip.MustParseAddrPort("198.51.100.2:0"), Labels: []mpls.Label{200}}}
	for name, c := range map[string]struct {
		entry *fib.Entry
		link  string
		want  lspping.ReturnCode
	}{
		"the same way":                    {entryWith("198.51.100.2", 200), "core", 0},
		"no entry":                        {nil, "core", lspping.NoLabelEntry},
		"another label":                   {entryWith("198.51.100.2", 201), "core", lspping.WrongLabel},
		"another next hop":                {entryWith("198.51.100.6", 200), "core", lspping.WrongLabel},
		"a link that is not the kernel's": {nil, "overlay", 0},
	} {
		if got := codeOf(checker(c.entry).Switching([]*path.Path{p}, c.link)); got != c.want {
			t.Errorf("%s: code %d, want %d", name, got, c.want)
		}
	}
}

func TestEgressMayPopTowardACustomerButNotSwap(t *testing.T) {
	vpn, wire := lspping.VPN{Prefix: netip.MustParsePrefix("10.0.0.0/8")}, lspping.PWID{}
	for name, c := range map[string]struct {
		fec   lspping.FEC
		entry *fib.Entry
		want  lspping.ReturnCode
	}{
		"popped toward the customer": {vpn, entryWith("10.0.0.2"), 0},
		"swapped":                    {vpn, entryWith("10.0.0.2", 5000), lspping.LabelSwitched},
		"no live next hop":           {vpn, &fib.Entry{}, lspping.LabelSwitched},
		"a pseudowire":               {wire, nil, 0},
	} {
		p := &path.Path{FEC: lspping.FECStack{c.fec}, In: &path.In{Label: 100}}
		if got := codeOf(checker(c.entry).Ending(p, "core")); got != c.want {
			t.Errorf("%s: code %d, want %d", name, got, c.want)
		}
	}
}
