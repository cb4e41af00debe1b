package config

import (
	"fmt"
	"strings"
	"testing"
)

func TestPeersWithTheSameAddressesAreNamedByTheirVRFs(t *testing.T) {
	c, err := ParseYAML(`
node: {address: 192.0.2.1, vrf: core}
peers:
  - {address: 192.0.2.2, local: 192.0.2.1, vrf: default}
  - {address: 192.0.2.2, local: 192.0.2.1, vrf: red}
  - {address: 192.0.2.2, local: 192.0.2.1, vrf: blue}
  - {address: 192.0.2.2, local: 192.0.2.1, vrf: blue, multihop: true}
  - {address: 192.0.2.3, local: 192.0.2.1}
  - {address: "fe80::2", local: "fe80::1", interface: eth0, vrf: red}`)
	if err != nil {
		t.Fatal(err)
	}
	var names []string
	for _, p := range c.Paths {
		names = append(names, p.Name)
	}
	const want = "[192.0.2.2 red/192.0.2.2 blue/192.0.2.2@192.0.2.1 blue/192.0.2.2@192.0.2.1/multihop 192.0.2.3 red/fe80::2%eth0]"
	if fmt.Sprint(names) != want || c.Node.VRF != "core" {
		t.Errorf("%v, %+v", names, c.Node)
	}
}

func TestVRFThatLinuxCannotHaveIsRefused(t *testing.T) {
	for _, name := range []string{"a/b", "a b", "a:b", "sixteen-letters-"} {
		if _, err := ParseYAML("node: {address: 192.0.2.1, vrf: '" + name + "'}"); err == nil || !strings.Contains(err.Error(), "node.vrf: ") {
			t.Errorf("%s: %v", name, err)
		}
	}
}
