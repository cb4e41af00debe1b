package config

import (
	"strings"
	"testing"
)

func TestEntropyLabelFlowLabelAndWithBFDAreRefusedWhereTheyCannotWork(t *testing.T) {
	const (
		lsp = "fec: 'ldp:192.0.2.2/32', "
		pw  = "fec: 'pwid:src=192.0.2.1,dst=192.0.2.2,id=1,type=5', "
		in  = "in: {label: 100}, "
		out = "out: {link: core, next_hop: 192.0.2.2, "
	)
	for keys, want := range map[string]string{
		lsp + "in: {label: 100, flow_label: true}":                                         "in.flow_label: it is for an end of a pseudowire",
		lsp + out + "labels: [100], flow_label: true}":                                     "out.flow_label: it is for an end of a pseudowire",
		pw + out + "flow_label: true}":                                                     "out.flow_label: it is for an end of a pseudowire",
		"fec: section, " + out + "entropy_label: true}":                                    "out.entropy_label: it is for the ingress",
		lsp + in + out + "labels: [100], entropy_label: true}, transit: true":              "out.entropy_label: it is for the ingress",
		lsp + out + "entropy_label: true, labels: [" + strings.Repeat("99, ", 13) + "99]}": "entropy_label counts as two",

		lsp + in + out + "labels: [100], entropy_label: true}, monitor: {loss: {mode: direct}}":             "take its messages for user traffic",
		pw + in + out + "labels: [100], flow_label: true}, vccv: {}, monitor: {cv: true, throughput: true}": "take its messages for user traffic",

		pw + in + out + "labels: [100]}, monitor: {multipath: true}":                               "whose OAM has a flow label",
		lsp + out + "labels: [100]}, monitor: {sbfd: 1, with_bfd: true}":                           "with_bfd: it goes with sbfd",
		pw + in + out + "labels: [100]}, vccv: {}, monitor: {with_bfd: true}":                      "with_bfd: it goes with sbfd",
		pw + in + out + "labels: [100]}, vccv: {cv: sbfd-ach}, monitor: {sbfd: 1, with_bfd: true}": "monitor.with_bfd: ",
	} {
		_, err := ParseYAML("node: {address: 192.0.2.1}\nlinks: [{name: core, interface: eth0}]\npaths: [{name: p, " + keys + "}]")
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngot %v, want %s", keys, err, want)
		}
	}
}
