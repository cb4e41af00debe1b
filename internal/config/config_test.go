package config

import (
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/lspoam/lspoam/bfd"
)

func write(t *testing.T, dir, name, text string) string {
	t.Helper()
	file := filepath.Join(dir, name)
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return file
}

func mustLoad(t *testing.T, file string) *Config {
	t.Helper()
	c, err := Load(file)
	if err != nil {
		t.Fatalf("%s: %v", file, err)
	}
	return c
}

func TestEveryExampleLoads(t *testing.T) {
	files, _ := filepath.Glob("../../configs/*.yaml")
	if len(files) < 3 {
		t.Fatalf("found only %v", files)
	}
	for _, file := range files {
		if c := mustLoad(t, file); len(c.Paths) == 0 {
			t.Errorf("%s has no paths", file)
		}
	}
}

func TestReferenceGivesTheTrueDefaults(t *testing.T) {
	reference := mustLoad(t, "../../configs/reference.yaml")
	bare, err := ParseYAML(`
node: {address: 192.0.2.1, address6: "2001:db8::1"}
links: [{name: core, interface: eth0}]
hooks: [{command: ["true"]}]
ldp: {}
kernel: {}
protect: [{name: site-b, members: [to-b, spare]}]
paths: [{name: to-b, fec: "ldp:192.0.2.2/32", out: {link: core, next_hop: 198.51.100.2, labels: [100]}, monitor: {}}]`)
	if err != nil {
		t.Fatal(err)
	}
	reference.Links, reference.Keys, reference.Paths = reference.Links[:1], bare.Keys, reference.Paths[:1]
	reference.Accept.From, reference.Accept.Keys, reference.Paths[0].Monitor.Key = nil, nil, nil
	reference.StateDir, reference.Metrics, reference.Node.Name = "", netip.AddrPort{}, ""
	reference.Reflector.From, reference.Reflector.Targets, reference.Node.FarEnds = nil, nil, nil
	reference.Groups[0].NexthopID, reference.Groups[0].Routes = bare.Groups[0].NexthopID, nil
	reference.Hooks[0].Command, reference.LDP.Prefixes, reference.Kernel.Prefixes = []string{"true"}, nil, nil
	if !reflect.DeepEqual(reference, bare) {
		t.Errorf("\n%+v\n%+v", reference, bare)
	}
}

func TestReferenceNamesEveryKey(t *testing.T) {
	reference, _ := os.ReadFile("../../configs/reference.yaml")
	_, err := ParseYAML("{x: 1, node: {x: 1, address: 192.0.2.1}, links: [{x: 1}], keys: [{x: 1}], accept: {x: 1, keys: [{x: 1}]}, hooks: [{x: 1}], " +
		"reflector: {x: 1, discriminators: [{x: 1}]}, ldp: {x: 1}, peers: [{x: 1}], protect: [{x: 1}], flapping: {x: 1}, " +
		"paths: [{x: 1, in: {x: 1, label: 16}, out: {x: 1}, monitor: {x: 1, loss: {x: 1}, delay: {x: 1}, fault: {x: 1}}}, " +
		"{fec: 'l2vpn:rd=1:1,src-ve=1,dst-ve=2,type=19', in: {label: 17}, out: {labels: [16]}, vccv: {x: 1, peer: {x: 1, cc: 1, cv: 0x80}}, reflect: {x: 1}}]}")
	lists := regexp.MustCompile(`the keys here are (.*)`).FindAllStringSubmatch(err.Error(), -1)
	if len(lists) != 23 {
		t.Fatal(err)
	}
	for _, list := range lists {
		for _, key := range regexp.MustCompile(`, | and `).Split(list[1], -1) {
			if !regexp.MustCompile(`\b` + key + `:`).Match(reference) {
				t.Errorf("%s is not in the reference", key)
			}
		}
	}
}

func TestAllFormatsGiveTheSameConfig(t *testing.T) {
	const yaml = `
node: {address: 192.0.2.1}
links: [{name: Core, udp: 192.0.2.1}]
keys: [{id: 7, type: simple, secret_file: secret}]
paths: [{name: To-B, fec: "ldp:192.0.2.2/32", out: {link: Core, next_hop: 192.0.2.2, labels: [1048575]}, monitor: {interval: 3.3ms, key: 7}}]`
	dir := t.TempDir()
	write(t, dir, "secret", "Pass\r\n")
	want := mustLoad(t, write(t, dir, "c.yaml", yaml))
	if key, _ := bfd.NewKey(bfd.SimplePassword, 7, []byte("Pass")); !reflect.DeepEqual(want.Keys[7], key) || want.Paths[0].Out.NextHop.Port() != 6635 {
		t.Fatalf("%+v", want)
	}
	for name, text := range map[string]string{
		"no-extension": "\ufeff" + strings.NewReplacer("\n", "\r\n", "3.3ms", "3300 us", "interval", "Interval", "simple", "SIMPLE").Replace(yaml),
		"c.json": `{"node": {"address": "192.0.2.1"}, "links": [{"name": "Core", "udp": "192.0.2.1:6635"}],
			"keys": [{"id": 7, "type": "simple", "secret_hex": "50617373"}],
			"paths": [{"name": "To-B", "fec": "ldp:192.0.2.2/32", "out": {"link": "Core", "next_hop": "192.0.2.2", "labels": [1048575]},
			"monitor": {"interval": "3.3ms", "key": 7}}]}`,
		"c.toml": `node.address = "192.0.2.1"
			links = [{name = "Core", udp = "192.0.2.1"}]
			[[keys]]
			id = 7
			type = "simple"
			secret = "Pass"
			[[paths]]
			name = "To-B"
			fec = "ldp:192.0.2.2/32"
			out = {link = "Core", next_hop = "192.0.2.2:6635", labels = [1048575]}
			monitor = {interval = "3.3ms", key = 7}`,
	} {
		if got := mustLoad(t, write(t, dir, name, text)); !reflect.DeepEqual(got, want) {
			t.Errorf("%s: %+v", name, got)
		}
	}
}

// expected is a problem's key, and a part of its text.
type expected struct{ Key, Text string }

func TestEveryErrorIsListedOnceWithItsKey(t *testing.T) {
	_, err := ParseYAML(`
node: {address: 192.0.2.300, id: 0}
metrics: 127.0.0.1:9884
acept:
colour: {}
links:
  - {name: core, interface: eth0}
  - {name: core, udp: "192.0.2.1"}
  - {name: both, interface: eth1, udp: nowhere}
keys:
  - {id: 3, type: keyed-md5, secret: seventeen-letters}
  - {id: 7, type: sha256, secret: 0123}
  - {id: 7, type: simple}
accept: {from: 192.0.2.0/24, min_interval: 10}
paths:
  - {name: a, fec: "ldp:192.0.2.2", in: {label: 7}}
  - {name: a, fec: "ldp:192.0.2.2/32", out: {link: edge, next_hop: 192.0.2.2}, monitor: {key: 9, intervall: 1s, multiplier: 0}}
  - {name: c, fec: "nil:0", out: {link: core, next_hop: "192.0.2.2:9", labels: [1048576]}, monitor: {encap: gach, cv: true, tx_interval: 1us}}
  - {name: "\e[31m", fec: "ldp:192.0.2.2/32", monitor: {bootstrap: rfc5884, timers: ping, key: 3}}
  - just a word
`)
	want := []expected{
		{"node.address", "not a unicast IP address"},
		{"node.id", "reserved"},
		{"links[1].name", "another link"},
		{"links[2].udp", "not IP or IP:PORT"},
		{"links[2]", "one of interface, udp, l2tp_udp and l2tp_ip"},
		{"keys[0].secret", "1 to 16 bytes, and this has 17"},
		{"keys[1].type", "simple, keyed-md5"},
		{"keys[2].id", "another key"},
		{"keys[2]", "exactly one of"},
		{"accept.from", "must be a list"},
		{"accept.min_interval", "no unit"},
		{"paths[0].fec", "not a prefix"},
		{"paths[0].in.label", "reserved"},
		{"paths[1].out.link", "the links are core"},
		{"paths[1].monitor.multiplier", "1 to 255"},
		{"paths[1].monitor.key", "no key has id 9; the ids are 3 and 7"},
		{"paths[1].monitor.intervall", "no such key"},
		{"paths[1].name", "paths[0] has that name"},
		{"paths[2].out.next_hop", "no port"},
		{"paths[2].out.labels[0]", "not a label"},
		{"paths[2].fec", "Nil FEC"},
		{"paths[2].monitor.rx_interval", "missing"},
		{"paths[2].monitor.tx_interval", "from 1ms"},
		{"paths[2].monitor.encap", "bidirectional"},
		{"paths[3].name", "control characters"},
		{"paths[3].out", "missing"},
		{"paths[3].monitor.timers", "rfc5884 cannot carry timers"},
		{"paths[4]", "keys and values"},
		{"acept", "no such key"},
		{"colour", "no such key"},
	}
	got, _ := errors.AsType[Problems](err)
	if len(got) != len(want) || strings.Contains(err.Error(), "seventeen") {
		t.Fatalf("%d problems, want %d:\n%v", len(got), len(want), err)
	}
	for i, p := range got {
		if p.Key != want[i].Key || !strings.Contains(p.Text, want[i].Text) {
			t.Errorf("%v, want %v", p, want[i])
		}
	}
}

func TestSyntaxErrorGivesItsLine(t *testing.T) {
	for name, text := range map[string]string{"c.yaml": "node:\n\taddress: x", "c.json": "{\n,}", "c.toml": "a = 1\nb = = 2"} {
		if _, err := Load(write(t, t.TempDir(), name, text)); err == nil || !strings.Contains(err.Error(), "line 2") {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestReferenceGivesTheTrueDefaultsOfEachFunction(t *testing.T) {
	reference := mustLoad(t, "../../configs/reference.yaml")
	bare, err := reference.ParsePath([]byte(`{"name": "p", "fec": "ldp:192.0.2.2/32", "in": {"label": 16}, "out": {"link": "core", "next_hop": "192.0.2.2"},
		"monitor": {"traffic_class": 6, "loss": {"threshold": 10}, "delay": {"threshold": "20ms"}, "fault": true}}`))
	if want := reference.Paths[3].Monitor.Extras; err != nil || !reflect.DeepEqual(bare.Monitor.Extras, want) {
		t.Errorf("%v: %+v, want %+v", err, bare, want)
	}
}

func TestReferenceGivesTheTrueDefaultsOfAPseudowire(t *testing.T) {
	reference := mustLoad(t, "../../configs/reference.yaml")
	bare, err := reference.ParsePath([]byte(`{"name": "p", "fec": "pwid:src=192.0.2.1,dst=192.0.2.2,id=42,type=5", "in": {"label": 16},
		"out": {"link": "core", "next_hop": "192.0.2.2", "labels": [16]}, "vccv": {"peer": {"cc": 3, "cv": "0x92"}}, "reflect": {"discriminator": 16909060}}`))
	if want := reference.Paths[4]; err != nil || *bare.VCCV != *want.VCCV || *bare.Reflect != *want.Reflect {
		t.Errorf("%v: %+v, want %+v", err, bare, want)
	}
}

func TestSettingThatCannotWorkIsRefusedAtItsKey(t *testing.T) {
	const (
		oneWay  = "fec: 'ldp:192.0.2.2/32', out: {link: core, next_hop: 192.0.2.2, labels: [100]}, "
		twoWay  = oneWay + "in: {label: 101}, "
		popped  = oneWay + "in: {label: implicit-null}, "
		overUDP = "fec: 'ldp:192.0.2.2/32', out: {link: overlay, next_hop: 192.0.2.2, labels: [100]}, in: {label: 101}, "
		section = "fec: section, out: {link: core, next_hop: 192.0.2.2}, "
	)
	for keys, want := range map[string]expected{
		oneWay + "monitor: {cv: true}":                                                       {"monitor.encap", "bidirectional"},
		oneWay + "monitor: {discriminator: 1}":                                               {"monitor.discriminator", "bootstrap: none"},
		oneWay + "monitor: {bootstrap: none, discriminator: 1}":                              {"monitor.bootstrap", "remote_discriminator"},
		oneWay + "monitor: {return_address: 192.0.2.2}":                                      {"monitor.return_address", "remove one"},
		twoWay + "monitor: {channel: 0x0007, encap: udp}":                                    {"monitor.channel", "encap gach"},
		twoWay + "monitor: {channel: 0x0007, cv: true}":                                      {"monitor.channel", "without cv"},
		twoWay + "monitor: {channel: ip, bootstrap: draft01}":                                {"monitor.channel", "no IP"},
		oneWay + "monitor: {period_fails: true}":                                             {"monitor.period_fails", "timers: ping"},
		twoWay + "monitor: {degrade_fails: true, loss: true}":                                {"monitor.degrade_fails", "threshold"},
		overUDP + "monitor: {block_on_loss: true}":                                           {"monitor.block_on_loss", "interface link"},
		oneWay + "monitor: {block_on_loss: true, multipath: true}":                           {"monitor.block_on_loss", "one failed branch"},
		oneWay + "in: {label: 101, any_lsp_id: true}":                                        {"in.any_lsp_id", "rsvp"},
		popped + "monitor: {cv: true}":                                                       {"monitor.cv", "not null"},
		twoWay + "monitor: {cv: true, encap: udp}":                                           {"monitor.encap", "cv needs gach"},
		twoWay + "monitor: {cv: true, bootstrap: none}":                                      {"monitor.cv", "remote_mep_id"},
		twoWay + "monitor: {cv: true, reply_mode: none}":                                     {"monitor.reply_mode", "without a reply"},
		twoWay + "monitor: {mode: independent, encap: udp}":                                  {"monitor.encap", "need gach"},
		twoWay + "monitor: {mode: independent, verify_interval: 'off'}":                      {"monitor.verify_interval", "needs the ping"},
		oneWay + "monitor: {bootstrap: none}":                                                {"monitor.bootstrap", "bidirectional"},
		twoWay + "monitor: {bootstrap: none, timers: ping}":                                  {"monitor.timers", "cannot carry"},
		twoWay + "monitor: {bootstrap: rfc5884, delay: true}":                                {"monitor.delay", "rfc5884 cannot"},
		oneWay + "monitor: {loss: {}}":                                                       {"monitor.loss", "bidirectional"},
		twoWay + "monitor: {loss: direct}":                                                   {"monitor.loss", "not true or false"},
		overUDP + "monitor: {loss: {mode: direct}}":                                          {"monitor.loss.mode", "interface link"},
		overUDP + "monitor: {throughput: true}":                                              {"monitor.throughput", "interface link"},
		twoWay + "monitor: {loss: {mode: direct, test_interval: 1s}}":                        {"monitor.loss.test_interval", "no test messages"},
		twoWay + "monitor: {bootstrap: draft01, loss: {octets: true}}":                       {"monitor.loss.octets", "draft01 cannot"},
		twoWay + "monitor: {loss: {per_class: false, traffic_class: 5}}":                     {"monitor.loss.traffic_class", "every class"},
		twoWay + "monitor: {bootstrap: draft01, throughput: true, loss: {traffic_class: 5}}": {"monitor.loss.traffic_class", "every class"},
		twoWay + "monitor: {delay: {traffic_class: 8}}":                                      {"monitor.delay.traffic_class", "7"},
		twoWay + "monitor: {delay: {threshold: 1500us}}":                                     {"monitor.delay.threshold", "whole milliseconds"},
		twoWay + "monitor: {fault: {refresh: 1500ms}}":                                       {"monitor.fault.refresh", "whole seconds"},
		twoWay + "block: true, monitor: {}":                                                  {"block", "monitor.cv"},
		overUDP + "block: true":                                                              {"block", "interface link"},
		twoWay + "server: p":                                                                 {"server", "comes before"},
		twoWay + "mep_id: 'section:0::192.0.2.1::1'":                                         {"mep_id", "and nothing else"},
		section + "in: {label: 16}":                                                          {"in", "no incoming label"},
		section + "monitor: {bootstrap: rfc7759}":                                            {"monitor.bootstrap", "use none"},
		section + "}, {name: q, " + section:                                                  {"fec", "already has the section"},
		"fec: section, out: {link: overlay, next_hop: '02:00:00:00:00:02'}":                  {"out.next_hop", "no Ethernet link"},
	} {
		_, err := ParseYAML("{node: {address: 192.0.2.1}, links: [{name: core, interface: eth0}, {name: overlay, udp: 192.0.2.1}], paths: [{name: p, " + keys + "}]}")
		if got, _ := errors.AsType[Problems](err); len(got) != 1 || !strings.HasSuffix(got[0].Key, "]."+want.Key) || !strings.Contains(got[0].Text, want.Text) {
			t.Errorf("%s: %v, want %v", keys, err, want)
		}
	}
}
