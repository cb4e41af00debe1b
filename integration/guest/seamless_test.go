package guest

import (
	"strings"
	"testing"
)

// Without SRv6, FRR 10 has S-BFD only over IPv6. Its log tells its state, since vtysh is slow to start.
func TestSeamlessBFDWithFRRInBothRoles(t *testing.T) {
	ours, frr := newRouter(t, "a", "192.0.2.1"), newRouter(t, "b", "192.0.2.2")
	connect(ours, "east", "198.51.100.1/30", frr, "west", "198.51.100.2/30")
	ours.ip("address add 2001:db8::1/64 dev east nodad")
	frr.ip("address add 2001:db8::2/64 dev west nodad")
	frr.startFRR("zebra", "")
	bfdd := frr.startFRR("bfdd", `log stdout debugging
debug bfd peer
bfd
 sbfd reflector source-address 2001:db8::2 discriminator 456
 peer 2001:db8::1 bfd-mode sbfd-init bfd-name to-lspoam multihop local-address 2001:db8::2 remote-discr 123
  detect-multiplier 5
  transmit-interval 1000
 exit
exit
`)
	awaitFRR := func(change string) {
		t.Helper()
		eventually(t, func() error {
			return errIf(!strings.Contains(bfdd.printed(), "bfd_name:to-lspoam] "+change), "FRR has not logged %q: %s", change, bfdd.printed())
		})
	}
	// An interval below 1 s needs a Poll.
	ours.startDaemon(`
node: {address: 192.0.2.1, address6: "2001:db8::1"}
reflector: {discriminators: [{discriminator: 123}], from: ["2001:db8::2/128"]}
peers: [{name: frr, address: "2001:db8::2", local: "2001:db8::1", sbfd: 456, interval: 250ms, multiplier: 20}]`)
	awaitFRR("down -> up")
	eventually(t, func() error {
		var list struct {
			Sessions []struct {
				session
				DetectTime int `json:"detect_time_us"`
			}
		}
		ours.decode(&list, "show")
		s := list.Sessions[0]
		return errIf(!neverWentDown(s.session) || s.DetectTime != 5_000_000, "%+v", s)
	})

	frr.ip("link set west down")
	awaitFRR("up -> down")
	ours.await("frr", hasDefect("loss-of-continuity"))
}
