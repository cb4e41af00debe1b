package integration

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/lspping"
)

// realCapture finds a file of real routers' traffic, which is not ours to distribute.
func realCapture(t *testing.T, name string) string {
	t.Helper()
	file := filepath.Join(cmp.Or(os.Getenv("LSPOAM_CAPTURES"), "../../shared/captures"), name)
	if _, err := os.Stat(file); err != nil {
		t.Skip("needs captures of real routers; set LSPOAM_CAPTURES to their folder")
	}
	return file
}

type fields = map[string]string

func TestRealCapturesDecodeAsTsharkDoes(t *testing.T) {
	t.Parallel()
	files, _ := filepath.Glob(filepath.Join(realCapture(t, "."), "*.pcap"))
	compared := 0
	for _, file := range files {
		packets := readCapture(t, file)
		theirs := make(map[int]fields)
		for _, f := range tshark(t, file, "bfd || mpls-echo", slices.Concat(bfdFields, echoFields, []string{"frame.number"})...) {
			number, _ := strconv.Atoi(f["frame.number"])
			maps.DeleteFunc(f, func(name, value string) bool { return value == "" || name == "frame.number" })
			theirs[number] = f
		}
		for i, packet := range packets {
			want := theirs[i+1]
			if got := decode(t, packet, want != nil); !maps.Equal(got, want) {
				t.Errorf("%s, packet %d\n   ours: %v\ntshark: %v", filepath.Base(file), i+1, got, want)
			}
		}
		compared += len(theirs)
	}
	if t.Logf("compared %d packets", compared); compared == 0 {
		t.Error("the captures hold no OAM")
	}
}

func readCapture(t *testing.T, name string) []gopacket.Packet {
	file, err := os.Open(name)
	must(t, err)
	defer func() { _ = file.Close() }()
	r, err := pcapgo.NewReader(file)
	must(t, err)
	var packets []gopacket.Packet
	for packet := range gopacket.NewPacketSource(r, r.LinkType()).Packets() {
		packets = append(packets, packet)
	}
	return packets
}

// decode returns nil for a packet that is not OAM. Some that are OAM would never
// reach the daemon's own parser of headers: those on the port of micro-BFD, and
// one captured before a network card filled in its checksum.
func decode(t *testing.T, packet gopacket.Packet, isOAM bool) fields {
	var p frame.Parsed
	reason := drop.NotOAM
	for _, l := range packet.Layers() {
		protocol := map[gopacket.LayerType]frame.Protocol{layers.LayerTypeMPLS: frame.MPLS, layers.LayerTypeIPv4: frame.IPv4, layers.LayerTypeIPv6: frame.IPv6}[l.LayerType()]
		if protocol != 0 {
			reason = p.Parse(&frame.Frame{Data: slices.Concat(l.LayerContents(), l.LayerPayload()), Protocol: protocol})
			break
		}
	}
	switch {
	case reason == drop.None:
	case !isOAM:
		return nil
	case reason == drop.UDPChecksum:
		p.Message = packet.TransportLayer().LayerPayload()
	case reason == drop.NotOAM && p.Dst.Port() == 6784:
		p.Kind, p.Message = frame.BFDInUDP, packet.TransportLayer().LayerPayload()
	default:
		t.Errorf("dropped as %v", reason)
	}
	if p.Kind != frame.Echo {
		return decodeBFD(t, p.Message)
	}
	return decodeEcho(t, p.Message)
}

var bfdFields = []string{
	"bfd.diag", "bfd.sta", "bfd.flags", "bfd.detect_time_multiplier", "bfd.message_length", "bfd.my_discriminator", "bfd.your_discriminator",
	"bfd.desired_min_tx_interval", "bfd.required_min_rx_interval", "bfd.required_min_echo_interval", "bfd.auth.type", "bfd.auth.key",
}

func decodeBFD(t *testing.T, message []byte) fields {
	var p bfd.Packet
	raw, verdict := p.Parse(message)
	if verdict != bfd.Accepted {
		t.Errorf("discarded: %v", verdict)
	}
	f := fields{
		"bfd.diag": fmt.Sprintf("0x%02x", uint8(p.Diag)), "bfd.sta": fmt.Sprintf("0x%02x", uint8(p.State)),
		"bfd.flags":                  fmt.Sprintf("0x%02x", uint8(p.State)<<6|uint8(p.Flags)),
		"bfd.detect_time_multiplier": fmt.Sprint(p.DetectMult), "bfd.message_length": fmt.Sprint(len(raw)),
		"bfd.my_discriminator": fmt.Sprintf("0x%08x", uint32(p.My)), "bfd.your_discriminator": fmt.Sprintf("0x%08x", uint32(p.Your)),
		"bfd.desired_min_tx_interval":    fmt.Sprint(p.DesiredMinTx.Microseconds()),
		"bfd.required_min_rx_interval":   fmt.Sprint(p.RequiredMinRx.Microseconds()),
		"bfd.required_min_echo_interval": fmt.Sprint(p.RequiredMinEchoRx.Microseconds()),
	}
	// Only one type and id get as far as the secret. It is known only for passwords.
	for typ := bfd.SimplePassword; typ <= bfd.MeticulousKeyedSHA1; typ++ {
		for id := range 256 {
			key, _ := bfd.NewKey(typ, bfd.KeyID(id), []byte("secret"))
			s, err := bfd.NewSession(bfd.Config{Local: 1, Key: key, Timers: p.Timers}, 0)
			must(t, err)
			if v := s.Receive(0, &p, raw); v == bfd.Accepted || v == bfd.DiscardAuthSecret && typ != bfd.SimplePassword {
				f["bfd.auth.type"], f["bfd.auth.key"] = fmt.Sprint(uint8(typ)), fmt.Sprint(id)
			}
		}
	}
	return f
}

var echoFields = []string{
	"mpls_echo.flags", "mpls_echo.msg_type", "mpls_echo.reply_mode", "mpls_echo.return_code", "mpls_echo.return_subcode",
	"mpls_echo.sender_handle", "mpls_echo.sequence", "mpls_echo.timestamp_sent", "mpls_echo.timestamp_rec", "mpls_echo.tlv.type",
	"mpls_echo.tlv.fec.ldp_ipv4", "mpls_echo.tlv.fec.ldp_ipv4_mask", "mpls_echo.tlv.fec.rsvp_ipv4_ep", "mpls_echo.tlv.fec.rsvp_ip_tun_id",
	"mpls_echo.tlv.fec.rsvp_ipv4_ext_tun_id", "mpls_echo.tlv.fec.rsvp_ipv4_sender", "mpls_echo.tlv.fec.rsvp_ip_lsp_id",
}

func decodeEcho(t *testing.T, message []byte) fields {
	m, err := lspping.Parse(message)
	must(t, err)
	f := fields{
		"flags": fmt.Sprintf("0x%04x", m.Flags), "msg_type": fmt.Sprint(m.Type), "reply_mode": fmt.Sprint(uint8(m.ReplyMode)),
		"return_code": fmt.Sprint(uint8(m.Result.Code)), "return_subcode": fmt.Sprint(m.Result.Subcode),
		"sender_handle": fmt.Sprintf("0x%08x", m.Handle), "sequence": fmt.Sprint(m.Sequence),
		"timestamp_sent": ntpText(m.Sent), "timestamp_rec": ntpText(m.Received),
	}
	for _, tlv := range m.TLVs {
		f["tlv.type"] += fmt.Sprint(tlv.TLVType())
	}
	stack, _ := lspping.Find[lspping.FECStack](&m)
	switch fec := stack.Bottom().(type) {
	case lspping.LDP:
		f["tlv.fec.ldp_ipv4"], f["tlv.fec.ldp_ipv4_mask"] = fec.Prefix.Addr().String(), fmt.Sprint(fec.Prefix.Bits())
	case lspping.RSVP:
		f["tlv.fec.rsvp_ipv4_ep"], f["tlv.fec.rsvp_ipv4_sender"] = fec.Endpoint.String(), fec.Sender.String()
		f["tlv.fec.rsvp_ip_tun_id"], f["tlv.fec.rsvp_ip_lsp_id"] = fmt.Sprint(fec.Tunnel), fmt.Sprint(fec.LSP)
		f["tlv.fec.rsvp_ipv4_ext_tun_id"] = fmt.Sprintf("0x%08x", binary.BigEndian.Uint32(fec.ExtendedTunnel.AsSlice()))
	}
	named := make(fields)
	for name, value := range f {
		named["mpls_echo."+name] = value
	}
	return named
}

// ntpText writes a timestamp as tshark does, for which a clear top bit means the era from 2036.
func ntpText(ts lspping.Timestamp) string {
	seconds := int64(uint32(ts>>32) - 2208988800)
	if ts == 0 {
		seconds = 0
	}
	return time.Unix(seconds, int64(uint64(uint32(ts))*1e9>>32)).UTC().Format("Jan _2, 2006 15:04:05.000000000 UTC")
}
