package guest

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

const slowTimers = "interval: 1s, multiplier: 5"

// addVRF makes a VRF device whose table has no way out to the default VRF's.
func (r *router) addVRF(name string, table int) {
	r.t.Helper()
	r.ip(`link add name %s up type vrf table %d
		route replace unreachable 0.0.0.0/0 metric 4278198272 table %[2]d
		route replace unreachable ::/0 metric 4278198272 table %[2]d`, name, table)
}

// joinVRF puts a port in a VRF, or with "default" in none. Whatever the VRF, the router gets the
// same addresses, which end in own, and a route to those of its neighbour, which end in far.
func (r *router) joinVRF(port, vrf string, own, far int) {
	r.t.Helper()
	master, loopback, in := "master "+vrf, vrf, "vrf "+vrf
	if vrf == "default" {
		master, loopback, in = "", "lo", ""
	}
	r.ip(`link set dev %[1]s %[2]s up
		address replace 198.51.100.%[5]d/30 dev %[1]s
		address replace 2001:db8:1::%[5]d/64 dev %[1]s nodad
		address replace fe80::%[5]d/64 dev %[1]s nodad
		address replace 192.0.2.%[5]d/32 dev %[3]s
		address replace 2001:db8::%[5]d/128 dev %[3]s nodad
		route replace 192.0.2.%[6]d/32 via 198.51.100.%[6]d dev %[1]s %[4]s
		route replace 2001:db8::%[6]d/128 via 2001:db8:1::%[6]d dev %[1]s %[4]s`, port, master, loopback, in, own, far)
}

// peersIn returns five entries of peers: one hop and multihop in both IP versions, and a link-local one.
func peersIn(vrf string, own, far int) (entries string) {
	for prefix, how := range map[string]string{
		"198.51.100.": "", "2001:db8:1::": "", "fe80::": ", interface: to-" + vrf, "192.0.2.": ", multihop: true", "2001:db8::": ", multihop: true",
	} {
		entries += fmt.Sprintf("  - {address: '%s%d', local: '%[1]s%[3]d', vrf: %s, %s%s}\n", prefix, far, own, vrf, slowTimers, how)
	}
	return entries
}

// awaitVRFs waits until the five peers in each of those VRFs are as wanted.
func (r *router) awaitVRFs(wanted map[string]func(session) bool) {
	r.t.Helper()
	eventually(r.t, func() error {
		all, good := r.sessions(), 0
		for _, s := range all {
			vrf, _, named := strings.Cut(s.Name, "/")
			if !named {
				vrf = "default"
			}
			if wanted[vrf] != nil && wanted[vrf](s) {
				good++
			}
		}
		return errIf(good != 5*len(wanted), "%s: %+v", r.name, all)
	})
}

func lacksVRF(name string) func(session) bool {
	return func(s session) bool {
		return slices.Contains(s.Defects, "link-down") && strings.Contains(s.Reason, "there is no VRF "+name)
	}
}

func neverWentDown(s session) bool { return isUp(s) && s.Downs == 0 }

func TestPeersWithTheSameAddressesStayInTheirVRFs(t *testing.T) {
	a, b := newRouter(t, "a", "192.0.2.1"), newRouter(t, "b", "192.0.2.2")
	atA, atB := "peers:\n", "peers:\n"
	for _, vrf := range []string{"default", "red", "blue"} {
		a.ip("link add name to-%s type veth peer name to-%[1]s netns %s", vrf, b.name)
		atA, atB = atA+peersIn(vrf, 1, 2), atB+peersIn(vrf, 2, 1)
	}
	b.sysctl("net.ipv4.raw_l3mdev_accept", "0") // a has the default, 1
	a.addVRF("red", 10)
	b.addVRF("red", 10)
	b.addVRF("blue", 20)
	for _, vrf := range []string{"default", "red"} {
		a.joinVRF("to-"+vrf, vrf, 1, 2)
		b.joinVRF("to-"+vrf, vrf, 2, 1)
	}
	b.joinVRF("to-blue", "blue", 2, 1)
	a.startDaemon(atA)
	b.startDaemon(atB)
	a.awaitVRFs(map[string]func(session) bool{"default": isUp, "red": isUp, "blue": lacksVRF("blue")})

	// b's blue peers say Down with no Your Discriminator, which takes down any other session that hears it.
	a.addVRF("blue", 20)
	a.joinVRF("to-blue", "blue", 1, 2)
	a.awaitVRFs(map[string]func(session) bool{"default": neverWentDown, "red": neverWentDown, "blue": isUp})

	a.ip("link set to-red down\n link delete red") // or the port would go on working, in the default VRF
	a.awaitVRFs(map[string]func(session) bool{"default": neverWentDown, "red": lacksVRF("red"), "blue": neverWentDown})
	a.addVRF("red", 10)
	a.joinVRF("to-red", "red", 1, 2)
	for _, r := range []*router{a, b} {
		r.awaitVRFs(map[string]func(session) bool{"default": neverWentDown, "red": isUp, "blue": neverWentDown})
	}
}

func TestNodeRepliesAndReflectsInItsVRF(t *testing.T) {
	// Only the VRFs have the nodes' addresses, and routes between them.
	a, b := newRouter(t, "a", "203.0.113.1"), newRouter(t, "b", "203.0.113.2")
	a.ip("link add name east type veth peer name east netns %s", b.name)
	b.addVRF("core", 10)
	b.joinVRF("east", "core", 2, 1)
	const node = `
links: [{name: east, interface: east}]
accept: {from: [192.0.2.0/24, "2001:db8::/64"], multiplier: 5}
node: {address: 192.0.2.%d, address6: "2001:db8::%[1]d", vrf: core}
peers:
  - {address: 198.51.100.%d, local: 198.51.100.%[1]d, interface: east, ` + slowTimers + `}
  - {name: far, address: 192.0.2.%[2]d, local: 192.0.2.%[1]d, vrf: core, multihop: true, port: 3784, ` + slowTimers + `}
  - {name: reflector, address: 192.0.2.%[2]d, local: 192.0.2.%[1]d, vrf: core, sbfd: 7, ` + slowTimers + `}
`
	b.startDaemon(fmt.Sprintf(node, 2, 1) + `
reflector: {discriminators: [{discriminator: 7}], from: [192.0.2.0/24]}
paths:
  - {name: v4, fec: "generic:192.0.2.2/32", in: {label: 104}}
  - {name: v6, fec: "generic:2001:db8::2/128", in: {label: 106}}`)
	a.startDaemon(fmt.Sprintf(node, 1, 2) + fmt.Sprintf(`
paths:
  - {name: v4, fec: "generic:192.0.2.2/32", %[1]s [104]}, monitor: {%[2]s}}
  - {name: v6, fec: "generic:2001:db8::2/128", %[1]s [106]}, monitor: {%[2]s}}
  - {name: sbfd, fec: "generic:192.0.2.9/32", %[1]s [104]}, monitor: {sbfd: 7, %[2]s}}`,
		"out: {link: east, next_hop: 198.51.100.2, labels:", slowTimers))
	a.ip("link set east up")
	a.await("v6", lacksVRF("core"))
	a.addVRF("core", 10)
	a.joinVRF("east", "core", 1, 2)
	for _, name := range []string{"v4", "v6", "sbfd", "198.51.100.2", "far", "reflector"} {
		a.await(name, isUp)
	}
	a.run("lspoam", "ping", "v4", "--count", "1").expect(t, 0)
	a.run("lspoam", "ping", "v6", "--count", "1").expect(t, 0)
}
