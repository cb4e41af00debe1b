package oamlayers

import (
	"bytes"
	"net/netip"
	"os/exec"
	"strings"
	"testing"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"

	"github.com/lspoam/lspoam/internal/test/namespace"
	"github.com/lspoam/lspoam/internal/test/wiretest"
)

func TestTsharkReadsAWholeEchoRequest(t *testing.T) {
	_, err := exec.LookPath("tshark")
	namespace.Need(t, "tshark", err)
	v4, v6, plain := someRequest(), someRequest(), someRequest()
	v6.Source, plain.NoRouterAlert = netip.MustParseAddrPort("[2001:db8::1]:49152"), true

	var file bytes.Buffer
	w := pcapgo.NewWriter(&file)
	if err := w.WriteFileHeader(1500, layers.LinkTypeEthernet); err != nil {
		t.Fatal(err)
	}
	for _, r := range []EchoRequest{v4, v6, plain} {
		b, err := r.Append(wiretest.Hex("020000000002 020000000001 8847"))
		if err == nil {
			err = w.WritePacket(gopacket.CaptureInfo{CaptureLength: len(b), Length: len(b)}, b)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	cmd := exec.CommandContext(t.Context(), "tshark", "-n", "-r", "-", "-o", "ip.check_checksum:TRUE", "-o", "udp.check_checksum:TRUE", "-T", "fields", "-E", "separator=|")
	for field := range strings.FieldsSeq(`mpls.label mpls.bottom ip.dst ip.ttl ip.opt.ra ip.checksum.status ipv6.dst ipv6.hlim
		ipv6.opt.router_alert udp.dstport udp.checksum.status mpls_echo.msg_type mpls_echo.tlv.fec.ldp_ipv4 _ws.malformed`) {
		cmd.Args = append(cmd.Args, "-e", field)
	}
	cmd.Stdin = &file
	got, err := cmd.Output()
	const want = `100,200|0,1|127.0.0.1|1|0|1||||3503|1|1|192.0.2.2|
100,200|0,1|||||::ffff:127.0.0.1|1|69|3503|1|1|192.0.2.2|
100,200|0,1|127.0.0.1|1||1||||3503|1|1|192.0.2.2|
`
	if err != nil || string(got) != want {
		t.Fatalf("%v; tshark read\n%swant\n%s", err, got, want)
	}
}
