package guest

import (
	"fmt"
	"strings"
	"testing"
)

// wireGuardKeys returns a private key's file, and the public key.
func (r *router) wireGuardKeys() (file, public string) {
	file = r.write("wg.key", r.sh("wg genkey"))
	return file, strings.TrimSpace(r.sh("wg pubkey < %s", file))
}

func TestSessionsRunOnEveryKindOfInterface(t *testing.T) {
	a, b := newRouter(t, "a", "192.0.2.1"), newRouter(t, "b", "192.0.2.2")
	connect(a, "under", "198.51.100.1/30", b, "under", "198.51.100.2/30")
	a.ip("link add name member type veth peer name member netns %s", b.name)
	a.sh("modprobe -a ip_gre ip6_gre 8021q bonding wireguard")
	keyA, publicA := a.wireGuardKeys()
	keyB, publicB := b.wireGuardKeys()

	// Each has an LSP and an IP peer. WireGuard carries only IP, so its LSP has no label.
	kinds := []string{"gre4", "gre6", "vlan", "bond", "wg"}
	for i, r := range []*router{a, b} {
		own, far := i+1, 2-i
		r.ip(`address add 2001:db8::%[1]d/64 dev under
			link add name gre4 type gre local 198.51.100.%[1]d remote 198.51.100.%[2]d
			link add name gre6 type ip6gre local 2001:db8::%[1]d remote 2001:db8::%[2]d
			link add name bond type bond mode active-backup
			link set dev member master bond
			link add link bond name vlan type vlan id 7
			link add name wg type wireguard
			link set dev bond up
			route add 192.0.2.%[2]d via 198.51.100.%[2]d`, own, far)
		r.sh("wg set wg listen-port 51820 private-key %s peer %s allowed-ips 0.0.0.0/0 endpoint 198.51.100.%d:51820",
			[]string{keyA, keyB}[i], []string{publicB, publicA}[i], far)
		var addresses, paths, peers string
		for n, kind := range kinds {
			addresses += fmt.Sprintf("address add 10.0.%d.%d/30 dev %s\n link set dev %[3]s up\n", n, own, kind)
			r.ports = append(r.ports, kind)
			label := fmt.Sprint(100 + n)
			if kind == "wg" {
				label = "implicit-null"
			}
			side := fmt.Sprintf("in: {label: %s}", label)
			if r == a {
				side = fmt.Sprintf("out: {link: %s, next_hop: 10.0.%d.2, labels: [%s]}, monitor: {interval: 1s, multiplier: 5}", kind, n, label)
			}
			paths += fmt.Sprintf("\n  - {name: lsp-%s, fec: 'generic:203.0.113.%d/32', %s}", kind, n, side)
			peers += fmt.Sprintf("\n  - {interface: %s, local: 10.0.%d.%d, address: 10.0.%[2]d.%[4]d, interval: 1s, multiplier: 5}", kind, n, own, far)
		}
		r.ip("%s", addresses)
		r.startDaemon(r.baseConfig() + "paths:" + paths + "\npeers:" + peers)
	}
	awaitAll := func(wanted func(session) bool) {
		t.Helper()
		eventually(t, func() error {
			all := a.sessions()
			for _, s := range all {
				if !wanted(s) {
					return fmt.Errorf("%+v", s)
				}
			}
			return errIf(len(all) != 2*len(kinds), "%+v", all)
		})
	}
	awaitAll(isUp)

	b.ip("link set dev under down\n link set dev member down")
	awaitAll(func(s session) bool { return s.SignalFail && !strings.Contains(s.Reason, "ARP") })
}
