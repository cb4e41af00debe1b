package path

import (
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/mpls/vccv"
)

func TestPathsShareOnlyWhatTheyUseAlike(t *testing.T) {
	lsp, pw := ending("", fewFECs[0], 100), ending("", lspping.StaticPW{}, 100)
	transit, withVCCV, null := new(*lsp), new(*pw), ending("", fewFECs[0], mpls.ImplicitNull)
	transit.Transit, withVCCV.VCCV = new(true), &vccv.Selection{}
	reflecting := func(d bfd.Discriminator, rx time.Duration) *Path {
		return &Path{Reflect: &Target{d, bfd.Reflector{RequiredMinRx: rx}}}
	}
	for _, c := range []struct {
		name string
		x, y *Path
		key  string // at fault, or empty if they fit
	}{
		{"LSPs with one label", lsp, lsp, ""},
		{"null labels", null, ending("", lspping.StaticPW{}, mpls.ImplicitNull), ""},
		{"next hops of a transit label", transit, transit, ""},
		{"plain pseudowires", pw, pw, ""},
		{"end and transit", lsp, transit, "in.label"},
		{"LSP and pseudowire", lsp, pw, "in.label"},
		{"pseudowire with VCCV", pw, withVCCV, "in.label"},
		{"sections of one link", sectionOn("east"), sectionOn("east"), "fec"},
		{"sections of two links", sectionOn("east"), sectionOn("west"), ""},
		{"one L2TPv3 session", l2tpOn("east", 1), l2tpOn("east", 1), "in.session"},
		{"one session ID on two links", l2tpOn("east", 1), l2tpOn("west", 1), ""},
		{"same target", reflecting(100, 1), reflecting(100, 1), ""},
		{"target with two intervals", reflecting(100, 1), reflecting(100, 2), "reflect"},
		{"label and discriminator of one number", lsp, reflecting(100, 1), ""},
	} {
		for _, pair := range [][2]*Path{{c.x, c.y}, {c.y, c.x}} {
			var key string
			if m := tableOf(pair[0]).Admits(pair[1], nil); m != nil {
				key = m.Key
			}
			if key != c.key {
				t.Errorf("%s: the key at fault is %q, want %q", c.name, key, c.key)
			}
		}
	}
	if tableOf().Admits(reflecting(100, 1), []Target{*reflecting(100, 2).Reflect}) == nil {
		t.Error("a path may contradict the node's own target")
	}
	if tableOf().Admits(&Path{Name: "a", Server: "a"}, nil) == nil {
		t.Error("a path may carry itself")
	}
}
