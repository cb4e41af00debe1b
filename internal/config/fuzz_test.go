package config

import (
	"strings"
	"testing"
	"unicode"

	"github.com/lspoam/lspoam/internal/test/wiretest"
)

func FuzzConfig(f *testing.F) {
	f.Add(uint8(0), clean)
	f.Add(uint8(0), `{node: {id: 1}, links: [{name: c, interface: e}, {name: l, l2tp_ip: "::1"}], ldp: {monitor: &m {cv: true}}, hooks: [{command: [a]}], reflector: {discriminators: [{discriminator: 1}]},
paths: [{name: s, fec: section, out: {link: c, next_hop: "02:00:00:00:00:02"}, monitor: {<<: *m, loss: {mode: direct}, delay: true, fault: {}}, mep_id: "section:0::0.0.0.1::1"},
{name: p, fec: l2tp, server: s, in: {session: 1, cookie: "00c0ffee"}, out: {link: l, next_hop: "::2", session: 2}, vccv: {peer: {cc: 1}}, reflect: {discriminator: 2}, monitor: {sbfd: 3}}]}`)
	f.Add(uint8(1), `{"accept": {"from": ["10.0.0.0/8"], "keys": [{"from": "::1", "key": 1}]}, "peers": [{"address": "fe80::2", "local": "fe80::1", "interface": "e", "multihop": false}]}`)
	f.Add(uint8(2), "node.address = '192.0.2.1' # [\n[[paths]]\nname = \"\"\"p\"\"\"\nfec = 'ldp:10.0.0.0/8'\nin = {label = 0x10}\n[paths.out]\nlabels = [1, [2]]")
	f.Fuzz(func(t *testing.T, which uint8, text string) {
		if strings.Contains(strings.ToLower(text), "_file") { // it would read any file
			t.Skip()
		}
		wiretest.Bounded(t, len(text), 16<<20, 20_000, func() {
			_, err := parse([]byte(text), []format{inYAML, inJSON, inTOML}[which%3], &document{dir: "."})
			if err != nil && strings.ContainsFunc(err.Error(), func(r rune) bool { return r != '\n' && unicode.IsControl(r) }) {
				t.Errorf("%q", err)
			}
		})
	})
}
