package config

import (
	"net/netip"
	"strings"
	"testing"
	"time"
)

const besideFRR = "node: {address: 192.0.2.1}\nlinks: [{name: core, interface: eth0}]\n"

func TestLDPMonitorsTheFECsWithinItsPrefixes(t *testing.T) {
	c, err := ParseYAML(besideFRR + "ldp: {prefixes: [192.0.2.0/24, 198.51.100.7], monitor: {interval: 20ms}}")
	if err != nil {
		t.Fatal(err)
	}
	if l := c.LDP; l.RunDir != "/run/frr" || l.Hold != 3*time.Minute || l.Monitor.Timers.DesiredMinTx != 20*time.Millisecond {
		t.Errorf("%+v", l)
	}
	for fec, want := range map[string]bool{
		"192.0.2.0/24": true, "192.0.2.9/32": true, "198.51.100.7/32": true, "192.0.2.0/23": false, "198.51.100.8/32": false, "2001:db8::/32": false,
	} {
		if c.LDP.Monitors(netip.MustParsePrefix(fec)) != want {
			t.Errorf("%s: want %v", fec, want)
		}
	}
}

func TestBadLDPSectionIsExplained(t *testing.T) {
	for text, want := range map[string]string{
		besideFRR + "ldp: {prefixes: [all]}":                             `ldp.prefixes[0]: "all" is not a prefix`,
		besideFRR + "ldp: {monitor: {}}":                                 "ldp.prefixes: monitor applies to the FECs within these",
		besideFRR + "ldp: {prefixes: ['::/0'], monitor: {encap: gach}}":  "ldp.monitor.encap: the G-ACh needs a bidirectional path",
		besideFRR + "ldp: {prefixes: ['::/0'], monitor: {intervall: 1}}": "ldp.monitor.intervall: there is no such key",
		besideFRR + "ldp: {hold: 10ms}":                                  "ldp.hold: 10ms is not from 1s",
		"node: {address: 192.0.2.1}\nldp: {}":                            "ldp: it needs a link",
		"node: {id: 192.0.2.1}\nldp: {}":                                 "ldp: it needs node.address",
	} {
		if _, err := ParseYAML(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngot %v, want %s", text, err, want)
		}
	}
}

func TestSourceLDPIsTakenOnlyBesideFRR(t *testing.T) {
	following, err := ParseYAML(besideFRR + "ldp: {}")
	if err != nil {
		t.Fatal(err)
	}
	if following.CheckSource(LDPSource) == nil || following.CheckSource("rsvp") != nil || new(Config).CheckSource(LDPSource) != nil {
		t.Error("the name is refused where it is free, or allowed where it is not")
	}
}
