package fuzz

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"
	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz"

	"github.com/lspoam/lspoam/internal/cli/capture"
	"github.com/lspoam/lspoam/internal/cli/decode"
	"github.com/lspoam/lspoam/internal/test/wiretest"
)

// frames returns an Ethernet frame of each kind.
func frames() (all [][]byte) {
	const ethernet, gach = "020000000002 020000000001", "020000000002 020000000001 8847 000640ff 0000d101 1000"
	tlv := func(typ int, value string) string {
		return fmt.Sprintf("%04x %04x %s", typ, len(wiretest.Hex(value)), value)
	}
	for _, frame := range []string{"0022" + control, "0023" + keyed + lspMEP, "0058" + alarm, "000b" + loss, "000c" + delay, "0008" + control, "0025" + echoHeader + tlv(27, rfc7759), "0025" + echoHeader + tlv(16, draft01)} {
		all = append(all, wiretest.Hex(gach+frame))
	}
	for _, tlvs := range echoTLVs {
		all = append(all, wiretest.Hex(gach+"0025"+echoHeader+tlvs))
	}
	return append(all,
		wiretest.Under(ethernet+"8100 0064 0800", wiretest.UDP("192.0.2.1:49152", "192.0.2.2:3784", wiretest.Hex(password))),
		wiretest.Under(ethernet+"8847 000641ff", wiretest.UDP("[2001:db8::1]:49152", "[::1]:3503", wiretest.Hex(echoHeader+echoTLVs[0]))),
		wiretest.Under(ethernet+"0800", wiretest.UDP("192.0.2.1:1701", "192.0.2.2:1701", wiretest.Hex("00030000 00000001 80000007"+control))),
		wiretest.Under(ethernet+"0800", wiretest.UDP("192.0.2.1:6635", "192.0.2.2:6635", wiretest.Hex("000641ff 10000007"+control))))
}

func info(i int, frame []byte) gopacket.CaptureInfo {
	return gopacket.CaptureInfo{Timestamp: time.Unix(int64(i), 0), CaptureLength: len(frame), Length: len(frame)}
}

func pcap(link layers.LinkType, frames ...[]byte) *bytes.Buffer {
	var file bytes.Buffer
	w := pcapgo.NewWriter(&file)
	_ = w.WriteFileHeader(1<<16, link)
	for i, frame := range frames {
		_ = w.WritePacket(info(i, frame), frame)
	}
	return &file
}

func FuzzCapture(f *testing.F) {
	plain := pcap(layers.LinkTypeEthernet, frames()[:2]...).Bytes()
	var ng, inGzip, inXZ, inZstd bytes.Buffer
	w, _ := pcapgo.NewNgWriter(&ng, layers.LinkTypeEthernet)
	_, _ = w.WritePacket(info(0, frames()[0]), frames()[0]), w.Flush()
	x, _ := xz.WriterConfig{DictCap: 1 << 12}.NewWriter(&inXZ)
	z, _ := zstd.NewWriter(&inZstd)
	for _, packer := range []io.WriteCloser{gzip.NewWriter(&inGzip), x, z} {
		_, _ = packer.Write(plain)
		_ = packer.Close()
	}
	for _, seed := range [][]byte{plain, ng.Bytes(), inGzip.Bytes(), inXZ.Bytes(), inZstd.Bytes()} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		// The fixed part is the largest window that a compressed file may ask for.
		wiretest.Bounded(t, len(b), 300<<20, 2000, func() {
			r, err := capture.NewReader(bytes.NewReader(b))
			for n := 0; err == nil && n < 1000; n++ {
				_, err = r.Next()
			}
		})
	})
}

// It covers oamlayers too.
func FuzzDecode(f *testing.F) {
	all := frames()
	for i, frame := range all {
		f.Add(uint8(0), frame, all[(i+1)%len(all)])
	}
	links := []layers.LinkType{layers.LinkTypeEthernet, layers.LinkTypeRaw, layers.LinkTypePPP, layers.LinkTypeLinuxSLL}
	f.Fuzz(func(t *testing.T, link uint8, x, y []byte) {
		wiretest.Bounded(t, len(x)+len(y), 0, 10_000, func() {
			for _, format := range []decode.Format{decode.Ladders, decode.Fields, decode.JSON} {
				var out strings.Builder
				_ = decode.Run(&out, pcap(links[int(link)%len(links)], x, y, x), decode.Options{Format: format, Passwords: true, Warn: func(error) {}})
				for line := range strings.Lines(out.String()) {
					if format == decode.JSON && !json.Valid([]byte(line)) || format != decode.JSON && strings.ContainsFunc(line[:len(line)-1], unicode.IsControl) {
						t.Fatalf("%q", line)
					}
				}
			}
		})
	})
}

func TestTenTimesTheCaptureCostsTenTimesAsMuch(t *testing.T) {
	cost := func(rounds int) float64 {
		file := pcap(layers.LinkTypeEthernet, slices.Repeat(frames(), rounds)...).Bytes()
		return testing.AllocsPerRun(1, func() {
			if err := decode.Run(io.Discard, bytes.NewReader(file), decode.Options{}); err != nil {
				t.Fatal(err)
			}
		})
	}
	if few, many := cost(50), cost(500); many > 11*few {
		t.Errorf("%.0f allocations, and then %.0f", few, many)
	}
}
