package integration

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
)

func TestEntropyLabelsAndFlowLabelsAsTsharkReadsThem(t *testing.T) {
	t.Parallel()
	const pw = `"pwid:src=192.0.2.1,dst=192.0.2.2,id=42,type=5"`
	hostA, hostB := twoHosts(t)
	startDaemon(t, hostB, writeConfig(t, fmt.Sprintf(labNode, 2)+`
  - {name: lsp, fec: "ldp:192.0.2.2/32", in: {label: 100}}
  - {name: pw, fec: `+pw+`, vccv: {}, in: {label: 400, flow_label: true}, out: {link: core, next_hop: 198.51.100.1, labels: [401]}}`))
	a := startDaemon(t, hostA, writeConfig(t, fmt.Sprintf(labNode, 1)+`
  - {name: lsp, fec: "ldp:192.0.2.2/32", out: {link: core, next_hop: 198.51.100.2, labels: [100], entropy_label: true}}
  - name: pw
    fec: `+pw+`
    vccv: {}
    in: {label: 401}
    out: {link: core, next_hop: 198.51.100.2, labels: [100, 400], entropy_label: true, flow_label: true}`))
	endCapture := hostA.capture()
	for _, name := range []string{"lsp", "pw"} {
		a.run("ping", name, "-c", "1", "--timeout", "20s").expect(t, 0, "egress for the FEC")
	}
	a.run("trace", "pw", "--timeout", "20s").expect(t, 0, "egress for the FEC at stack depth 2")

	// tshark knows neither the entropy label FEC nor multipath type 10, so it gives only their types.
	// It loses its place after any Nil FEC, so the trace is of the pseudowire, which sends none.
	requests := tshark(t, endCapture(), "mpls_echo.msg_type == 1",
		"mpls.label", "mpls.ttl", "mpls.bottom", "mpls_echo.tlv.fec.type", "mpls_echo.subtlv.dd_map.multipath_type")
	wanted := []string{
		`100,7,\d+ 255,255,0 0,0,1 1 `,
		`100,7,\d+,400,\d+ 255,255,0,255,1 0,0,0,0,1 10 `,
		`100,7,\d+,400,\d+ 1,1,0,255,1 0,0,0,0,1 10,33 10(,10)?`,
	}
	if len(requests) != len(wanted) {
		t.Fatal(requests)
	}
	for i, r := range requests {
		got := strings.Join([]string{r["mpls.label"], r["mpls.ttl"], r["mpls.bottom"], r["mpls_echo.tlv.fec.type"], r["mpls_echo.subtlv.dd_map.multipath_type"]}, " ")
		if !regexp.MustCompile("^" + wanted[i] + "$").MatchString(got) {
			t.Errorf("got %q, want %q", got, wanted[i])
		}
	}
}
