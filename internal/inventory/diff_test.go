package inventory

import (
	"errors"
	"testing"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

func TestSessionsGoOnUnlessTheChangeNeedsNewOnes(t *testing.T) {
	md5, sha1 := newKey(t, bfd.KeyedMD5, "a"), newKey(t, bfd.KeyedSHA1, "b")
	for _, c := range []struct {
		name string
		edit option
		want string
	}{
		{"nothing", func(*path.Path) {}, "keep"},
		{"incoming label", func(p *path.Path) { p.In.Label = 200 }, "change"},
		{"outgoing label", func(p *path.Path) { p.Out.Labels[0] = 200 }, "change"},
		{"link", func(p *path.Path) { p.Out.Link = "other" }, "change"},
		{"timers", slower, "change"},
		{"block", func(p *path.Path) { p.Block = true }, "change"},
		{"reflect", reflecting, "change"},
		{"key of the same type", keyed(newKey(t, bfd.KeyedSHA1, "c")), "change"},
		{"weaker key", keyed(md5), "replace"},
		{"no key", keyed(nil), "replace"},
		{"null label", func(p *path.Path) { p.In.Label = mpls.ImplicitNull }, "replace"},
		{"FEC", func(p *path.Path) { p.FEC = fecOf("192.0.2.3/32") }, "replace"},
		{"no monitor", func(p *path.Path) { p.Monitor = nil }, "replace"},
		{"no incoming side", func(p *path.Path) { p.In = nil }, "replace"},
		{"encapsulation", func(p *path.Path) { p.Monitor.Encap = oamtlv.GACh }, "replace"},
		{"dialect", func(p *path.Path) { p.Monitor.Dialect = oamtlv.Draft01 }, "replace"},
		{"mode", func(p *path.Path) { p.Monitor.Independent = true }, "replace"},
		{"reflector", func(p *path.Path) { p.Monitor.Reflector = 5 }, "replace"},
	} {
		t.Run(c.name, func(t *testing.T) {
			running := tableOf(lsp("a", 100, monitored, keyed(sha1), from("bgp")))
			d := Plan(running, anyNode(), FromSource(running, "bgp", named(lsp("a", 100, monitored, keyed(sha1), c.edit))))
			expect(t, d, c.want+" a")
			if reason := d.Steps[0].Reason; (reason == "bgp replaced its path") != (c.want == "replace") {
				t.Errorf("the reason is %q", reason)
			}
		})
	}
}

func TestErrIsTheRefusalOfTheFirstName(t *testing.T) {
	d := Diff{Refused: map[string]error{"c": path.ErrCannot, "a": path.ErrUnknown, "b": path.ErrConflict}}
	if !errors.Is(d.Err(), path.ErrUnknown) || new(Diff).Err() != nil {
		t.Errorf("got %v, and %v with no refusal", d.Err(), new(Diff).Err())
	}
}
