package config

import (
	"errors"
	"fmt"
	"strings"
	"testing"
)

func TestPeersNeedNoNodeAndAreNamedByTheirAddresses(t *testing.T) {
	c, err := ParseYAML(`peers:
  - {address: 192.0.2.2, local: 192.0.2.1}
  - {address: "fe80::2", local: "fe80::1", interface: eth0}
  - {address: "fe80::2", local: "fe80::1", interface: eth1}
  - {address: 192.0.2.3, local: 192.0.2.1, interface: eth0}
  - {address: 192.0.2.3, local: 192.0.2.1, multihop: true}
  - {address: 192.0.2.3, local: 192.0.2.4}
  - {address: 192.0.2.3, local: 192.0.2.1, multihop: true, port: 3784}
  - {address: 192.0.2.3, local: 192.0.2.1, sbfd: 7}
  - {address: 192.0.2.3, local: 192.0.2.1, sbfd: 8, name: far}`)
	if err != nil {
		t.Fatal(err)
	}
	var names []string
	for _, p := range c.Paths {
		names = append(names, p.Name)
	}
	const want = "[192.0.2.2 fe80::2%eth0 fe80::2%eth1 192.0.2.3@192.0.2.1%eth0 192.0.2.3@192.0.2.1/multihop 192.0.2.3@192.0.2.4 " +
		"192.0.2.3@192.0.2.1/multihop:3784 192.0.2.3@192.0.2.1/sbfd:7 far]"
	if fmt.Sprint(names) != want || len(c.Node.Addresses) != 0 {
		t.Errorf("%v, %+v", names, c.Node)
	}
}

func TestPeerThatCannotWorkIsRefusedAtItsKey(t *testing.T) {
	const ends, linkLocal = "address: 192.0.2.2, local: 192.0.2.1", "address: 'fe80::2', local: 'fe80::1'"
	for text, want := range map[string]expected{
		"peers: [{local: 192.0.2.1}]":                               {"peers[0].address", "missing"},
		"peers: [{address: 192.0.2.2}]":                             {"peers[0].local", "missing"},
		"peers: [{address: 224.0.0.1, local: 192.0.2.1}]":           {"peers[0].address", "not a unicast"},
		"peers: [{address: 192.0.2.2, local: '::1'}]":               {"peers[0].local", "different IP versions"},
		"peers: [{address: 192.0.2.2, local: 192.0.2.2}]":           {"peers[0].local", "the peer's address too"},
		"peers: [{" + linkLocal + "}]":                              {"peers[0].interface", "link-local"},
		"peers: [{" + linkLocal + ", multihop: true}]":              {"peers[0].multihop", "only one hop"},
		"peers: [{" + ends + ", multihop: true, interface: x}]":     {"peers[0].interface", "routing table"},
		"peers: [{" + ends + ", interval: 50}]":                     {"peers[0].interval", "no unit"},
		"peers: [{" + ends + ", key: 7}]":                           {"peers[0].key", "no key has id 7"},
		"peers: [{" + ends + ", ttl: 3}]":                           {"peers[0].ttl", "no such key"},
		"peers: [{" + ends + "}, {" + ends + "}]":                   {"peers[1].address", "peers[0] is also named"},
		"{peers: [{" + ends + "}], links: [{name: a, udp: '::1'}]}": {"node", "missing"},
	} {
		_, err := ParseYAML(text)
		if got, _ := errors.AsType[Problems](err); len(got) != 1 || got[0].Key != want.Key || !strings.Contains(got[0].Text, want.Text) {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func TestPeerOptionThatCannotWorkIsRefusedAtItsKey(t *testing.T) {
	const ends = "address: 192.0.2.2, local: 192.0.2.1, "
	for keys, want := range map[string]expected{
		"min_ttl: 250":                                   {"peers[0].min_ttl", "needs multihop"},
		"multihop: true, min_ttl: 256":                   {"peers[0].min_ttl", "1 to 255"},
		"port: 4784":                                     {"peers[0].port", "needs multihop"},
		"multihop: true, port: 7784":                     {"peers[0].port", "3784 or 4784"},
		"sbfd: 7, passive: true":                         {"peers[0].passive", "sbfd"},
		"sbfd: 7, interface: eth0":                       {"peers[0].interface", "sbfd"},
		"sbfd: 7, multihop: false":                       {"peers[0].multihop", "routing table"},
		"name: a}, {" + ends + "name: b, passive: true":  {"peers[1].address", "peers[0] is the same session"},
		"name: a}, {" + ends + "name: a, multihop: true": {"peers[1].name", "peers[0] is also named a"},
	} {
		_, err := ParseYAML("peers: [{" + ends + keys + "}]")
		if got, _ := errors.AsType[Problems](err); len(got) != 1 || got[0].Key != want.Key || !strings.Contains(got[0].Text, want.Text) {
			t.Errorf("%s: %v", keys, err)
		}
	}
}
