package inventory

import (
	"net/netip"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/model/path"
)

func TestReloadReachesThePathsOfOtherSources(t *testing.T) {
	oldKey, nextKey := newKey(t, bfd.KeyedSHA1, "old"), newKey(t, bfd.KeyedSHA1, "new")
	keys := func(k *bfd.Key) config.Config { return config.Config{Keys: map[bfd.KeyID]*bfd.Key{7: k}} }
	var otherTarget config.Config
	otherTarget.Reflector.Targets = []path.Target{{Discriminator: 9, Reflector: bfd.Reflector{Key: oldKey}}}
	for _, c := range []struct {
		name    string
		running *path.Path
		next    config.Config
		want    string
	}{
		{"the file's own goes", lsp("a", 100, configured), config.Config{}, "remove a"},
		{"the API's stays", lsp("a", 100), config.Config{}, ""},
		{"same key", lsp("a", 100, monitored, keyed(oldKey)), keys(oldKey), ""},
		{"new secret", lsp("a", 100, monitored, keyed(oldKey)), keys(nextKey), "change a"},
		{"weaker key", lsp("a", 100, monitored, keyed(oldKey)), keys(newKey(t, bfd.KeyedMD5, "x")), "replace a"},
		{"lost key", lsp("a", 100, monitored, keyed(oldKey)), config.Config{}, "refuse a"},
		{"discriminator with another key", lsp("a", 100, reflecting), otherTarget, "refuse a"},
		{"FEC no longer watched", Unlabelled(config.LDPSource, "a", fecOf("192.0.2.2/32"), &path.Monitor{}, time.Time{}), config.Config{}, "remove a"},
	} {
		t.Run(c.name, func(t *testing.T) {
			running := tableOf(c.running)
			expect(t, Plan(running, Node{&c.next, true}, FromConfig(running, &c.next, nil)), c.want)
		})
	}
}

func TestConfigAdoptsAPathOfTheAPIButNotOfASource(t *testing.T) {
	running, node := tableOf(lsp("a", 100), lsp("b", 101, from("bgp"))), anyNode()
	d := Plan(running, node, FromConfig(running, node.Config, []*path.Path{lsp("a", 100, configured), lsp("b", 101, configured)}))
	expect(t, d, "keep a, refuse b")
	if !d.Steps[0].Adopts() {
		t.Error("a is not adopted")
	}
}

func peer(name string) *path.Path {
	return &path.Path{Name: name, Configured: true, Monitor: &path.Monitor{}, Peer: &path.Peer{Address: netip.MustParseAddr("192.0.2.2")}}
}

func TestPeerKeepsItsSessionUnderANewName(t *testing.T) {
	running, node := tableOf(peer("old")), anyNode()
	d := Plan(running, node, FromConfig(running, node.Config, []*path.Path{peer("new")}))
	expect(t, d, "keep new")
	if s := d.Steps[0]; !s.Renames() || s.Old.Name != "old" {
		t.Errorf("%+v", s)
	}
}
