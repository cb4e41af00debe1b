package integration

import (
	"os/exec"
	"strings"
	"testing"
)

// tshark returns those fields of each packet that passes the display filter. Of
// a field that occurs more than once, it gives all values with commas between.
func tshark(t *testing.T, file, filter string, fields ...string) []map[string]string {
	t.Helper()
	_, err := exec.LookPath("tshark")
	need(t, "tshark", err)
	args := []string{"-n", "-r", file, "-o", "ip.check_checksum:TRUE", "-o", "udp.check_checksum:TRUE", "-Y", filter, "-T", "fields"}
	for _, field := range fields {
		args = append(args, "-e", field)
	}
	var packets []map[string]string
	for line := range strings.Lines(finish(t, exec.Command("tshark", args...)).expect(t, 0).stdout) {
		packet := make(map[string]string)
		for i, value := range strings.Split(strings.TrimSuffix(line, "\n"), "\t") {
			packet[fields[i]] = value
		}
		packets = append(packets, packet)
	}
	return packets
}

// expectWellFormed leaves out checksums that the kernel left to a network card,
// and what tshark makes of the OAM Functions TLV, which it does not know.
func expectWellFormed(t *testing.T, file string) {
	t.Helper()
	const (
		malformed   = `(_ws.malformed || _ws.expert.group == "Malformed" || _ws.expert.group == "Protocol") && !(mpls_echo.tlv.type in {16, 27})`
		badChecksum = `(mpls || ip.dst == 127.0.0.0/8 || ipv6.dst == ::/80) && (ip.checksum.status == 0 || udp.checksum.status == 0)`
	)
	if bad := tshark(t, file, "("+malformed+") || ("+badChecksum+")", "frame.number", "_ws.expert.message"); len(bad) > 0 {
		t.Errorf("tshark objects to %d packets, such as %v", len(bad), bad[0])
	}
}
