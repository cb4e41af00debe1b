package integration

import (
	"fmt"
	"strings"
	"testing"
)

// In the traceLab, B is a transit router for label 100, the egress for 101, and has no 102.
func traceLab(t *testing.T) (*host, *daemon) {
	hostA, hostB := twoHosts(t)
	startDaemon(t, hostB, writeConfig(t, fmt.Sprintf(labNode, 2)+`
  - {name: through, fec: "ldp:192.0.2.9/32", in: {label: 100}, out: {link: core, next_hop: 198.51.100.9, labels: [200]}}
  - {name: through6, fec: "sr-isis:2001:db8:9::/48", in: {label: 106}, out: {link: core, next_hop: "2001:db8::9"}, transit: true}
  - {name: here, fec: "sr-ospf:192.0.2.2/32", in: {label: 101}}
  - {name: link, fec: "sr-ospf-adj:local=198.51.100.1,remote=198.51.100.2,from=192.0.2.1,to=192.0.2.2", in: {label: implicit-null}}`))
	return hostA, startDaemon(t, hostA, writeConfig(t, fmt.Sprintf(labNode, 1)))
}

func (d *daemon) aim(command, fec, labels, flags string) result {
	d.t.Helper()
	return d.run(strings.Fields(command + " --timeout 20s --next-hop 198.51.100.2 --fec " + fec + " --labels " + labels + " " + flags)...)
}

func TestTraceAndPingAnyFECAsTsharkReadsThem(t *testing.T) {
	t.Parallel()
	hostA, a := traceLab(t)
	endCapture := hostA.capture()
	const adjacency = "sr-ospf-adj:local=198.51.100.1,remote=198.51.100.2,from=192.0.2.1,to=192.0.2.2"
	for _, mapping := range []string{"auto", "dsmap"} {
		a.aim("trace", "ldp:192.0.2.9/32", "100", "--max-ttl 1 --mapping "+mapping).expect(t, 1,
			" 1  label switched at stack depth 1 (code 8) from 198.51.100.2", "to 198.51.100.9, labels 200, MTU 1500", "the last to answer is hop 1")
	}
	a.aim("trace", "sr:2001:db8:9::/48", "106", "--max-ttl 1 --json").expect(t, 1, `"from":"2001:db8::2"`, `"labels":[3]`, `"reached":false`)
	a.aim("ping", adjacency, "3", "-c 1").expect(t, 0)
	a.aim("trace", "sr:192.0.2.2/32", "101", "--multipath").expect(t, 0, "branch 198.51.100.2 (destination 127.", "is the egress")
	a.aim("trace", "ldp:192.0.2.9/32", "102", "").expect(t, 1, "no label entry")
	a.aim("ping", "sr-ospf:192.0.2.2/32", "101", "-c 1 --size 1000 --traffic-class 3 --reply-mode router-alert").expect(t, 0, "seq 1, 1000 bytes: egress for the FEC")
	a.aim("ping", "sr-isis:192.0.2.2/32", "101", "-c 1").expect(t, 1, "bound to another label")
	a.aim("ping", "sr:192.0.2.2/32", "101", "-c 1 --reply-mode none --timeout 10ms").expect(t, 0, "0 answered")

	a.aim("trace", "sr:192.0.2.2/32", "101", "--mapping new").expect(t, 2, "auto, ddmap or dsmap")
	a.aim("ping", "sr:192.0.2.2/32", "101", "--size 20000").expect(t, 2, "at most 10000")
	a.aim("ping", "sr:192.0.2.2", "101", "").expect(t, 2, "not a prefix")
	a.run("trace", "p", "--labels", "100").expect(t, 2, "either a path's name")
	a.run("trace", "p").expect(t, 1, `no path named "p"`)

	const request, reply, dd, ds = "mpls_echo.msg_type == 1 && ", "mpls_echo.msg_type == 2 && ", " && mpls_echo.tlv.dd_map.", " && mpls_echo.tlv.ds_map."
	expectSeen(t, endCapture(),
		request+"mpls.ttl == 1 && mpls_echo.lspping.tlv.dd_map.mtu == 1500"+dd+"ds_ip == 198.51.100.2 && mpls_echo.subtlv.label == 100 && mpls_echo.subtlv.dd_map.multipath_type == 8",
		reply+"mpls_echo.return_code == 8"+dd+"int_ip == 198.51.100.9 && mpls_echo.subtlv.label == 200 && mpls_echo.tlv.ddstlv_map.mp_proto == 3",
		reply+"mpls_echo.return_code == 8"+ds+"ds_ip == 198.51.100.9"+ds+"mp_label == 200"+ds+"hash_type == 8",
		request+"mpls_echo.tlv.fec.igp_ipv6 == 2001:db8:9:: && mpls_echo.tlv.fec.igp_mask == 48",
		request+"mpls_echo.tlv.fec.igp_adj_type == 4 && mpls_echo.tlv.fec.igp_adj_remote_id.ipv4 == 198.51.100.2",
		request+"frame.len == 1014 && mpls.exp == 3 && mpls_echo.reply_mode == 3 && mpls_echo.tlv.fec.igp_ipv4 == 192.0.2.2 && mpls_echo.tlv.fec.igp_protocol == 1",
	)

	// tshark reads a FEC stack change, and then loses its place in the TLV.
	endCapture = hostA.capture()
	a.aim("trace", adjacency+"+ldp:192.0.2.9/32", "100", "--max-ttl 1").expect(t, 1, "with FEC change")
	if len(tshark(t, endCapture(), reply+"mpls_echo.return_code == 15 && mpls_echo.tlv.ddstlv_map.op_type == 2 && mpls_echo.tlv.fec.igp_adj_type == 4", "frame.number")) == 0 {
		t.Error("tshark saw no pop")
	}
}

func TestSweepFindsTheNarrowestLink(t *testing.T) {
	t.Parallel()
	r := newRelay(t, 0)
	startDaemon(t, r.b, r.transportEnd(t, false, "", "1:"))
	a := startDaemon(t, r.a, r.transportEnd(t, true, "", "1:"))
	must(t, r.a.LinkSetMTU(r.a.eth0, 1400))
	a.run("ping", "p1", "--sweep", "2000", "--timeout", "20s").expect(t, 0, "not sent: message too long", "the path MTU is 1400 bytes")
	a.run("ping", "p1", "--sweep", "1000", "--timeout", "20s").expect(t, 0, "the path MTU is at least 1000 bytes")

	r.follow(func(_ bool, frame []byte) bool { return len(frame) <= labelsAt+1392 })
	a.run("ping", "p1", "--sweep", "1396", "--timeout", "700ms").expect(t, 0, "1396 bytes: no reply", "the path MTU is 1392 bytes")
}
