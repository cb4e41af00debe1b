package integration

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

// BIRD sends multihop BFD with the TTL 64, and no router lies between the two hosts.
func TestPassivePeersMeetBIRDAndKeepToMinTTL(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(*testing.T, *host, string) *daemon{
		"raw socket":        func(t *testing.T, h *host, config string) *daemon { return startDaemon(t, h, writeConfig(t, config)) },
		"without privilege": withoutPrivilege,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			hostA, hostB := twoHosts(t)
			sessions := everyAdjacency(hostA, hostB)
			sessions[0].iface, sessions[1].iface = "", ""
			config := "peers:\n"
			for i, keys := range []string{
				"name: strict4, multihop: true, min_ttl: 65", "name: strict6, multihop: true, min_ttl: 65", "name: near, interface: eth0",
				"name: far4, multihop: true, min_ttl: 64", "name: far6, multihop: true, min_ttl: 64",
			} {
				config += fmt.Sprintf("  - {address: '%s', local: '%s', passive: true, multiplier: 20, %s}\n", sessions[i].address, sessions[i].local, keys)
			}
			d, bird := start(t, hostA, config), newBIRD(hostB, mirrored(sessions))
			d.awaitSocket()
			bird.start()
			d.await(len(sessions), func(s session) bool {
				if strings.HasPrefix(s.Name, "strict") {
					return s.State == "down" && strings.Contains(s.Reason, "below the min_ttl of 65")
				}
				return upAt(100 * time.Millisecond)(s)
			})
			awaitUp(t, bird, 3)
		})
	}
}
