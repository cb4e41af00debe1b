package inventory

import (
	"fmt"
	"maps"
	"reflect"
	"runtime"
	"slices"
	"strconv"
	"testing"

	"pgregory.net/rapid"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/mpls/vccv"
)

func TestOnlyTheResultOfAWishMustFit(t *testing.T) {
	type paths = []*path.Path
	bgp := from("bgp")
	for _, c := range []struct {
		name            string
		running, wanted paths
		want            string
	}{
		{"labels are swapped", paths{lsp("a", 100, bgp), lsp("b", 101, bgp, transit)}, paths{lsp("a", 101), lsp("b", 100, transit)}, "change a, change b"},
		{"server and client change places", paths{lsp("a", 100, bgp), lsp("b", 101, bgp, over("a"))}, paths{lsp("a", 100, over("b")), lsp("b", 101)}, "replace b, replace a"},
		{"server goes with its client", paths{lsp("a", 100, bgp), lsp("b", 101, bgp, over("a"))}, nil, "remove a, remove b"},
		{"running path has the first right", paths{lsp("b", 100, bgp)}, paths{lsp("a", 101, transit), lsp("b", 101)}, "change b, refuse a"},
		{"client falls with its new server", paths{lsp("x", 100)}, paths{lsp("a", 101, over("b")), lsp("b", 100, transit)}, "refuse a, refuse b"},
		{"refused client keeps its server", paths{lsp("x", 100, transit), lsp("a", 101, bgp), lsp("b", 102, bgp, over("a"))}, paths{lsp("b", 100)}, "refuse a, refuse b"},
	} {
		t.Run(c.name, func(t *testing.T) {
			running := tableOf(c.running...)
			expect(t, Plan(running, anyNode(), FromSource(running, "bgp", named(c.wanted...))), c.want)
		})
	}
}

func TestPathMustSuitTheNode(t *testing.T) {
	running := tableOf()
	expect(t, Plan(running, Node{&config.Config{ReflectOnly: true}, true}, Addition(running, lsp("a", 100, monitored))), "refuse a")
	expect(t, Plan(running, Node{&config.Config{}, false}, Addition(running, lsp("a", 100, reflecting))), "refuse a")
	expect(t, Plan(running, anyNode(), Addition(running, lsp("a", 100, reflecting))), "add a")
}

func TestFullNodeTakesAPathOnlyInPlaceOfAnother(t *testing.T) {
	running := tableOf(lsp("a", 100, from("bgp")))
	for i := range path.Max - 1 {
		running.Add(&path.Path{Name: strconv.Itoa(i)})
	}
	expect(t, Plan(running, anyNode(), FromSource(running, "bgp", named(lsp("b", 101), lsp("c", 102)))), "add b, remove a, refuse c") // b can take over the sessions of a
}

// hasRing reports whether a path carries itself.
func hasRing(all map[string]*path.Path) bool {
	for _, p := range all {
		for range len(all) {
			if p != nil {
				p = all[p.Server]
			}
		}
		if p != nil {
			return true
		}
	}
	return false
}

// isValid compares every path with every other, and uses no index.
func isValid(all map[string]*path.Path) bool {
	for _, p := range all {
		if p.Server != "" && all[p.Server] == nil {
			return false
		}
		for _, q := range all {
			labelClash := p.In.Label == q.In.Label && (p.IsTransit() != q.IsTransit() || p.VCCV != nil)
			targetClash := p.Reflect != nil && q.Reflect != nil && *p.Reflect != *q.Reflect
			if p != q && (labelClash || targetClash) {
				return false
			}
		}
	}
	return !hasRing(all)
}

var fewNames = []string{"a", "b", "c", "d", "e", "f"}

func drawPath(t *rapid.T, name string) *path.Path {
	p := lsp(name, mpls.Label(rapid.IntRange(100, 104).Draw(t, "label")))
	if rapid.Bool().Draw(t, "is a client") {
		p.Server = rapid.SampledFrom(fewNames).Draw(t, "server")
	}
	switch rapid.IntRange(0, 4).Draw(t, "kind") {
	case 1:
		transit(p)
	case 2:
		p.FEC, p.VCCV = lspping.FECStack{lspping.StaticPW{}}, &vccv.Selection{}
	case 3:
		reflecting(p)
		p.Reflect.OutOfService = rapid.Bool().Draw(t, "out of service")
	}
	return p
}

// drawWish returns all the paths of a source, and what would run if all were granted.
func drawWish(t *rapid.T, source string, before map[string]*path.Path) (given, wanted map[string]*path.Path) {
	given, wanted = named(), maps.Clone(before)
	for _, name := range fewNames {
		if old := before[name]; old != nil && old.Source != source {
			continue
		}
		switch rapid.IntRange(0, 3).Draw(t, "fate") {
		case 0:
			delete(wanted, name)
		case 1:
			given[name] = before[name]
		default:
			given[name] = drawPath(t, name)
			given[name].Source, wanted[name] = source, given[name]
		}
	}
	return given, wanted
}

func TestPlanAgreesWithANaiveModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		running, model := tableOf(), named()
		for range 30 {
			source, before := rapid.SampledFrom([]string{"bgp", "bgp", "rsvp"}).Draw(t, "source"), maps.Clone(model)
			given, wanted := drawWish(t, source, before)
			d := Plan(running, anyNode(), FromSource(running, source, given))
			if !reflect.DeepEqual(named(slices.Collect(running.All())...), before) {
				t.Fatal("Plan changed the running table")
			}
			if isValid(wanted) != (d.Err() == nil) {
				t.Fatalf("valid: %v; refusals: %v", isValid(wanted), d.Refused)
			}
			for _, s := range d.Steps {
				if s.Old != running.Named(s.Name()) {
					t.Fatalf("the step of %s does not start from what runs", s.Name())
				}
				running.Replace(s.Old, s.New)
				delete(model, s.Name())
				if s.New != nil {
					model[s.Name()] = new(*s.New)
				}
				if hasRing(model) || s.New != nil && s.New.Server != "" && model[s.New.Server] == nil {
					t.Fatalf("%s comes before its server", s.Name())
				}
			}
			for _, name := range fewNames {
				want := wanted[name]
				if d.Refused[name] != nil {
					want = before[name]
				}
				if !reflect.DeepEqual(model[name], want) {
					t.Fatalf("%s is %+v, want %+v", name, model[name], want)
				}
			}
			if !isValid(model) {
				t.Fatalf("the result does not fit; refusals: %v", d.Refused)
			}
		}
	})
}

// In each chain the last path does not fit, and its refusal brings down the path before it.
func TestChainOfRefusalsTakesLinearWork(t *testing.T) {
	name := func(i int) string { return fmt.Sprintf("p%05d", i) }
	label := func(i int) mpls.Label { return mpls.Label(100 + i) }
	for kind, link := range map[string]func(i int) (old, next *path.Path){
		"labels": func(i int) (_, _ *path.Path) {
			alternate := func(p *path.Path) { p.Transit = new(i%2 == 0) }
			return lsp(name(i), label(i), alternate), lsp(name(i), label(i+1), alternate)
		},
		"new servers": func(i int) (_, _ *path.Path) { //nolint:unparam // no path of this chain runs yet
			return nil, lsp(name(i), label(i), over(name(i+1)))
		},
		"servers in reverse order": func(i int) (_, _ *path.Path) {
			old := lsp(name(i), label(i))
			if i > 0 {
				old.Server = name(i - 1)
			}
			return old, lsp(name(i), label(i), over(name(i+1)))
		},
	} {
		t.Run(kind, func(t *testing.T) {
			bytesFor := func(n int) uint64 {
				running, given := tableOf(), named()
				for i := range n + 1 {
					old, next := link(i)
					if old != nil {
						old.Source = "bgp"
						running.Add(old)
					}
					given[name(i)] = next
				}
				given[name(n)] = nil
				var before, after runtime.MemStats
				runtime.ReadMemStats(&before)
				d := Plan(running, anyNode(), FromSource(running, "bgp", given))
				runtime.ReadMemStats(&after)
				if len(d.Refused) != n || len(d.Steps) != 0 {
					t.Fatalf("of %d paths, %d are refused and %d granted", n, len(d.Refused), len(d.Steps))
				}
				return after.TotalAlloc - before.TotalAlloc
			}
			if small, large := bytesFor(250), bytesFor(1000); large > 8*small {
				t.Errorf("250 paths take %d bytes, and 1000 take %d", small, large)
			}
		})
	}
}
