package inventory

import (
	"errors"
	"testing"
	"time"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/model/path"
)

func TestEachCallChangesOnlyWhatItOwns(t *testing.T) {
	r := tableOf(lsp("file", 100, configured, monitored), lsp("api", 101), lsp("client", 102, over("api")),
		lsp("b1", 103, from("bgp")), lsp("b2", 104, from("bgp")), Unlabelled(config.LDPSource, "gone", fecOf("192.0.2.9/32"), &path.Monitor{}, time.Unix(1, 0)))
	for _, c := range []struct {
		name string
		wish Wish
		want string
		err  error
	}{
		{"add", Addition(r, lsp("new", 200)), "add new", nil},
		{"add again", Addition(r, lsp("api", 101)), "keep api", nil},
		{"add a monitor", Addition(r, lsp("api", 101, monitored)), "change api", nil},
		{"add with other timers", Addition(r, lsp("file", 100, monitored, slower)), "change file", nil},
		{"add without its monitor", Addition(r, lsp("file", 100)), "refuse file", path.ErrConflict},
		{"add with another label", Addition(r, lsp("api", 200)), "refuse api", path.ErrConflict},
		{"add a source's name", Addition(r, lsp("b1", 103)), "refuse b1", path.ErrConflict},
		{"add with no such server", Addition(r, lsp("new", 200, over("none"))), "refuse new", path.ErrCannot},
		{"add as its own server", Addition(r, lsp("new", 200, over("new"))), "refuse new", path.ErrCannot},
		{"add transit on a label that ends", Addition(r, lsp("new", 100, transit)), "refuse new", path.ErrCannot},
		{"tear down", Teardown(r, "client"), "remove client", nil},
		{"tear down the config's", Teardown(r, "file"), "remove file", nil},
		{"tear down a withdrawn FEC", Teardown(r, "gone"), "remove gone", nil},
		{"tear down a server", Teardown(r, "api"), "refuse api", path.ErrCannot},
		{"tear down a source's", Teardown(r, "b1"), "refuse b1", path.ErrCannot},
		{"tear down nothing", Teardown(r, "none"), "refuse none", path.ErrUnknown},
		{"set", FromSource(r, "bgp", named(lsp("b2", 104), lsp("b3", 103, transit))), "remove b1, keep b2, add b3", nil},
		{"set with a nil path", FromSource(r, "bgp", map[string]*path.Path{"b1": nil}), "remove b2", nil},
		{"set another's name", FromSource(r, "rsvp", named(lsp("b1", 103), lsp("r1", 200))), "add r1, refuse b1", path.ErrConflict},
		{"restore a client before its server", FromStore(r, []*path.Path{lsp("x", 200, over("y")), lsp("y", 201)}), "add y, add x", nil},
		{"restore a name that runs", FromStore(r, []*path.Path{lsp("file", 200)}), "refuse file", path.ErrConflict},
		{"restore a name twice", FromStore(r, []*path.Path{lsp("x", 200), lsp("x", 201)}), "add x, refuse x", path.ErrConflict},
	} {
		t.Run(c.name, func(t *testing.T) {
			d := Plan(r, anyNode(), c.wish)
			expect(t, d, c.want)
			if !errors.Is(d.Err(), c.err) {
				t.Errorf("got %v, want %v", d.Err(), c.err)
			}
		})
	}
}

func TestSourceOwnsACopyOfItsPath(t *testing.T) {
	running, given := tableOf(), lsp("a", 100, configured)
	got := Plan(running, anyNode(), FromSource(running, "bgp", named(given))).Steps[0].New
	if got.Source != "bgp" || got.Configured || given.Source != "" || !given.Configured {
		t.Errorf("planned %+v from %+v", got, given)
	}
}
