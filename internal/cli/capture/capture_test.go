package capture

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"

	"github.com/lspoam/lspoam/internal/test/wiretest"
)

var frames = []string{"the first frame", "the second"}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func info(frame string) gopacket.CaptureInfo {
	return gopacket.CaptureInfo{Timestamp: time.Unix(1e9, 0), CaptureLength: len(frame), Length: len(frame)}
}

// pcap and pcapng also return the places at which a file may end.
func pcap(t *testing.T) (file []byte, ends []int) {
	var b bytes.Buffer
	w := pcapgo.NewWriter(&b)
	must(t, w.WriteFileHeader(1500, layers.LinkTypeRaw))
	for _, f := range frames {
		ends = append(ends, b.Len())
		must(t, w.WritePacket(info(f), []byte(f)))
	}
	return b.Bytes(), append(ends, b.Len())
}

func pcapng(t *testing.T) (file []byte, ends []int) {
	var b bytes.Buffer
	w, err := pcapgo.NewNgWriter(&b, layers.LinkTypeRaw)
	must(t, err)
	for _, f := range frames {
		must(t, w.Flush())
		ends = append(ends, b.Len())
		must(t, w.WritePacket(info(f), []byte(f)))
	}
	must(t, w.Flush())
	return b.Bytes(), append(ends, b.Len())
}

func readAll(file []byte) (all []Frame, err error) {
	r, err := NewReader(bytes.NewReader(file))
	for err == nil {
		var f Frame
		if f, err = r.Next(); err == nil {
			all = append(all, f)
		}
	}
	return all, err
}

func TestEveryPrefixGivesItsWholeFramesAndSaysIfItIsCut(t *testing.T) {
	for name, format := range map[string]func(*testing.T) ([]byte, []int){"pcap": pcap, "pcapng": pcapng} {
		file, ends := format(t)
		for n := ends[0]; n <= len(file); n++ {
			whole, atEnd := slices.BinarySearch(ends, n)
			want := io.EOF
			if !atEnd {
				whole, want = whole-1, ErrCutOff
			}
			got, err := readAll(file[:n])
			if len(got) != whole || !errors.Is(err, want) || whole > 0 && string(got[whole-1].Data) != frames[whole-1] {
				t.Errorf("%s of %d bytes: %v, %v", name, n, got, err)
			}
		}
	}
}

func TestCutOffGzipGivesWhatItHolds(t *testing.T) {
	file, _ := pcapng(t)
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, err := w.Write(file)
	must(t, errors.Join(err, w.Flush()))
	if got, err := readAll(b.Bytes()); len(got) != len(frames) || !errors.Is(err, ErrCutOff) {
		t.Errorf("%v, %v", got, err)
	}
}

const (
	bigEndianSection = "0a0d0d0a 0000001c 1a2b3c4d 0001 0000 ffffffffffffffff 0000001c"
	onePacket        = "00000006 00000024 00000000 00000000 00000001 00000004 00000004 01020304 00000024"
)

func TestLinkTypeKeepsItsHighByte(t *testing.T) {
	old, _ := pcap(t)
	binary.LittleEndian.PutUint32(old[20:], 276)
	for _, file := range [][]byte{old, wiretest.Hex(bigEndianSection + "00000001 00000014 0114 0000 00000000 00000014" + onePacket)} {
		if got, err := readAll(file); len(got) == 0 || got[0].Link != 276 {
			t.Errorf("%v, %v", got, err)
		}
	}
}

func TestBadFileNamesItsFault(t *testing.T) {
	const ethernet = bigEndianSection + "00000001 00000014 0001 0000 00000000 00000014"
	for want, file := range map[string]string{
		"it is empty":             "",
		"not a pcap":              "68656c6c6f2c20776f726c64",
		"cut off":                 "d4c3b2a1 0200",
		"exceeds snap length":     "a1b2c3d4 0002 0004 00000000 00000000 ffffffff 00000001 00000000 00000000 7fffffff 7fffffff",
		"claims 4294967280 bytes": ethernet + "00000006 fffffff0 00000000",
		"longer than itself":      ethernet + strings.Replace(onePacket, "00000004", "7fffffff", 1),
		"two lengths differ":      ethernet + "00000bad 0000000c 00000010",
		"block is damaged":        bigEndianSection + "00000001 0000001c 0001 0000 00000000 0009 0001 7f000000 0000001c" + onePacket,
	} {
		if _, err := readAll(wiretest.Hex(file)); !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}
