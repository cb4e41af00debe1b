package path

import (
	"maps"
	"net/netip"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

var (
	here, there = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")
	self        = &Identity{Addresses: []netip.Addr{here}, Node: mpls.Node{Global: 65000, ID: 0xc0000201}}
	ownPrefix   = netip.MustParsePrefix("192.0.2.1/32")
	farPrefix   = netip.MustParsePrefix("192.0.2.2/32")
)

func ending(name string, f lspping.FEC, label mpls.Label) *Path {
	return &Path{Name: name, FEC: lspping.FECStack{f}, In: &In{Label: label}}
}

func sectionOn(link string) *Path {
	return &Path{FEC: lspping.FECStack{lspping.Nil{}}, Section: true, In: &In{}, Out: &Out{Link: link}}
}

func l2tpOn(link string, id uint32) *Path {
	return &Path{FEC: lspping.FECStack{lspping.Nil{}}, In: &In{L2TP: L2TPSession{ID: id}}, Out: &Out{Link: link, L2TP: L2TPSession{ID: 99}}}
}

func tableOf(paths ...*Path) *Table {
	table := NewTable(self)
	for _, p := range paths {
		table.Add(p)
	}
	return table
}

func namesOf(paths []*Path) (names []string) {
	for _, p := range paths {
		names = append(names, p.Name)
	}
	return names
}

var (
	fewNames  = []string{"a", "b", "c", "d", "e", "f"}
	fewLinks  = []string{"east", "west"}
	fewLabels = []mpls.Label{100, 101, mpls.ImplicitNull}
	fewFECs   = []lspping.FEC{lspping.LDP{Prefix: ownPrefix}, lspping.BGP{Prefix: ownPrefix}, lspping.LDP{Prefix: farPrefix}}
)

func drawPath(t *rapid.T, name string) *Path {
	link := rapid.SampledFrom(fewLinks).Draw(t, "link")
	p := ending(name, rapid.SampledFrom(fewFECs).Draw(t, "fec"), rapid.SampledFrom(fewLabels).Draw(t, "label"))
	switch rapid.IntRange(0, 5).Draw(t, "kind") {
	case 1:
		p.In, p.Out = nil, &Out{Link: link}
	case 2:
		p.Transit, p.Out = new(true), &Out{Link: link}
	case 3:
		p = sectionOn(link)
	case 4:
		p = l2tpOn(link, 100)
	case 5:
		p.Reflect = &Target{Discriminator: 100}
	}
	p.Name, p.Server, p.Source = name, rapid.SampledFrom([]string{"", "a"}).Draw(t, "server"), rapid.SampledFrom([]string{"", "a"}).Draw(t, "source")
	return p
}

func TestIndexesAgreeWithASearchOfAllPaths(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		table, model := tableOf(), make(map[string]*Path)
		for range 20 {
			name := rapid.SampledFrom(fewNames).Draw(t, "name")
			var next *Path
			if rapid.IntRange(0, 3).Draw(t, "stays") > 0 {
				next = drawPath(t, name)
			}
			table.Replace(model[name], next)
			delete(model, name)
			if next != nil {
				model[name] = next
			}
			compareWithSearch(t, table, slices.Collect(maps.Values(model)))
		}
	})
}

func compareWithSearch(t *rapid.T, table *Table, all []*Path) {
	search := func(wanted func(*Path) bool) []*Path {
		return slices.DeleteFunc(slices.Clone(all), func(p *Path) bool { return !wanted(p) })
	}
	same := func(what string, got []*Path, wanted func(*Path) bool) {
		if want := search(wanted); len(got) != len(want) || slices.ContainsFunc(want, func(p *Path) bool { return !slices.Contains(got, p) }) {
			t.Fatalf("%s gives %v, want %v", what, namesOf(got), namesOf(want))
		}
	}
	same("All", slices.Collect(table.All()), func(*Path) bool { return true })
	same("Clients", table.Clients("a"), func(p *Path) bool { return p.Server == "a" })
	same("OfSource", table.OfSource("a"), func(p *Path) bool { return p.Source == "a" })
	same("Reflecting", slices.Collect(table.Reflecting(100)), func(p *Path) bool { return p.Reflect != nil })
	for _, link := range fewLinks {
		same("Under a section", slices.Collect(table.Under(Arrival{Link: link, OnSection: true})), func(p *Path) bool { return p.Section && p.Out.Link == link })
		same("Under L2TPv3", slices.Collect(table.Under(Arrival{Link: link, L2TP: 100})), func(p *Path) bool { return p.IsL2TP() && p.Out.Link == link })
	}
	for _, label := range fewLabels {
		ends := func(p *Path) bool { return p.In != nil && p.In.Label == label && p.Transit == nil }
		same("Under a label", slices.Collect(table.Under(Arrival{Label: label})), func(p *Path) bool { return ends(p) && label != mpls.ImplicitNull })
		same("Switching", table.Switching(label, false), func(p *Path) bool { return p.Transit != nil && p.In.Label == label })
		for _, f := range fewFECs {
			want := search(func(p *Path) bool { return ends(p) && p.FEC[0] == f })
			if len(want) == 0 {
				want = search(func(p *Path) bool {
					return p.In != nil && p.In.Label == mpls.ImplicitNull && p.Transit == nil && p.FEC[0] == f
				})
			}
			if got := table.Ending(f, label); !slices.Contains(want, got) && (got != nil || len(want) > 0) {
				t.Fatalf("Ending(%v, %v) gives %v, want one of %v", f, label, got, namesOf(want))
			}
		}
	}
}

func TestChangedPathKeepsItsRank(t *testing.T) {
	a, b := ending("a", fewFECs[0], 100), ending("b", fewFECs[0], 100)
	table, next := tableOf(a, b), new(*a)
	table.Replace(a, next)
	if got := slices.Collect(table.Under(Arrival{Label: 100})); !slices.Equal(got, []*Path{next, b}) {
		t.Errorf("got %v", namesOf(got))
	}
}
