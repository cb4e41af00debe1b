package inventory

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

var actionNames = map[Action]string{Keep: "keep", Add: "add", Change: "change", Replace: "replace", Remove: "remove"}

func anyNode() Node { return Node{Config: &config.Config{}, Reflects: true} }

func fecOf(prefix string) lspping.FECStack {
	return lspping.FECStack{lspping.LDP{Prefix: netip.MustParsePrefix(prefix)}}
}

type option = func(*path.Path)

// lsp returns a bidirectional LSP with that incoming label.
func lsp(name string, label mpls.Label, options ...option) *path.Path {
	p := &path.Path{Name: name, FEC: fecOf("192.0.2.2/32"), In: &path.In{Label: label}, Out: &path.Out{Link: "core", Labels: []mpls.Label{1000}}}
	for _, o := range options {
		o(p)
	}
	return p
}

func transit(p *path.Path)    { p.Transit = new(true) }
func configured(p *path.Path) { p.Configured = true }
func monitored(p *path.Path)  { p.Monitor = &path.Monitor{Dialect: oamtlv.RFC7759, Encap: oamtlv.UDP} }

func over(server string) option { return func(p *path.Path) { p.Server = server } }
func from(source string) option { return func(p *path.Path) { p.Source = source } }
func keyed(key *bfd.Key) option { return func(p *path.Path) { p.Monitor.Key = key } }
func slower(p *path.Path)       { p.Monitor.Timers.DetectMult = 9 }
func reflecting(p *path.Path)   { p.Reflect = &path.Target{Discriminator: 9} }

func newKey(t *testing.T, typ bfd.AuthType, secret string) *bfd.Key {
	t.Helper()
	key, err := bfd.NewKey(typ, 7, []byte(secret))
	if err != nil {
		t.Fatal(err)
	}
	return key
}

func tableOf(paths ...*path.Path) *path.Table {
	table := path.NewTable(&path.Identity{})
	for _, p := range paths {
		table.Add(p)
	}
	return table
}

func named(paths ...*path.Path) map[string]*path.Path {
	all := make(map[string]*path.Path)
	for _, p := range paths {
		all[p.Name] = p
	}
	return all
}

// expect compares a diff with a text such as "remove a, add b, refuse c".
func expect(t *testing.T, d *Diff, want string) {
	t.Helper()
	var words []string
	for _, s := range d.Steps {
		words = append(words, fmt.Sprint(actionNames[s.Action], " ", s.Name()))
	}
	for _, name := range slices.Sorted(maps.Keys(d.Refused)) {
		words = append(words, "refuse "+name)
	}
	if got := strings.Join(words, ", "); got != want {
		t.Fatalf("got %q, want %q; refusals: %v", got, want, d.Refused)
	}
}
