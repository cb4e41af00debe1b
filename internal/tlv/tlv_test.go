package tlv

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/lspoam/lspoam/internal/test/wiretest"
)

func TestLengthLeavesOutThePadding(t *testing.T) {
	for value, wire := range map[string]string{
		"":           "1234 0000",
		"aa":         "1234 0001 aa000000",
		"aabbcc":     "1234 0003 aabbcc00",
		"aabbccdd":   "1234 0004 aabbccdd",
		"aabbccddee": "1234 0005 aabbccdd ee000000",
	} {
		if got := Append([]byte{9}, 0x1234, wiretest.Hex(value)); !bytes.Equal(got, wiretest.Hex("09"+wire)) {
			t.Errorf("%q was encoded as %x", value, got)
		}
		typ, got, rest, err := Next(wiretest.Hex(wire + "ff"))
		if typ != 0x1234 || !bytes.Equal(got, wiretest.Hex(value)) || !bytes.Equal(rest, []byte{0xff}) || err != nil {
			t.Errorf("%q was read as %x, %x, %x, %v", wire, typ, got, rest, err)
		}
	}
}

func TestOnlyThePaddingOfTheLastTLVMayBeMissing(t *testing.T) {
	wire := wiretest.Hex("0001 0001 aa000000 0002 0002 bbcc0000")
	first, both := []string{"1:aa"}, []string{"1:aa", "2:bbcc"}
	valid := map[int][]string{0: nil, 5: first, 6: first, 7: first, 8: first, 14: both, 15: both, 16: both}
	for n := range len(wire) + 1 {
		var got []string
		err := Each(wire[:n], func(typ uint16, value []byte) error {
			got = append(got, fmt.Sprintf("%d:%x", typ, value))
			return nil
		})
		if want, ok := valid[n]; ok != (err == nil) || ok && !slices.Equal(got, want) {
			t.Errorf("%d bytes: %v, %v", n, got, err)
		}
	}
}

func TestReadingStopsAtTheCallersError(t *testing.T) {
	stop, calls := errors.New("stop"), 0
	err := ReadEach(wiretest.Hex("0001 0000 0002 0000"), func(uint16, *Reader) error {
		calls++
		return stop
	})
	if !errors.Is(err, stop) || calls != 1 {
		t.Errorf("%v after %d calls", err, calls)
	}
}

func TestTypesBelow32768AreMandatory(t *testing.T) {
	if !Mandatory(32767) || Mandatory(32768) {
		t.Error("the boundary is elsewhere")
	}
}

func TestReaderTakesBigEndianFieldsAndThenZeros(t *testing.T) {
	r := NewReader(wiretest.Hex("01 0203 04050607 08090a0b0c0d0e0f 1011"))
	if got := fmt.Sprintf("%x %x %x %x %x", r.Uint8(), r.Uint16(), r.Uint32(), r.Uint64(), r.Rest()); got != "1 203 4050607 8090a0b0c0d0e0f 1011" {
		t.Error(got)
	}
	if past, rest := r.Uint32(), r.Rest(); past != 0 || len(rest) != 0 || r.Len() != 17 {
		t.Errorf("past the end: %x, %x; length %d", past, rest, r.Len())
	}
}

func TestValueMustHaveTheLengthThatWasReadOrThatWithPadding(t *testing.T) {
	for length := range 13 {
		err := ReadEach(Append(nil, 1, make([]byte, length)), func(_ uint16, r *Reader) error {
			r.Bytes(5)
			return nil
		})
		if (err == nil) != (length == 5 || length == 8) {
			t.Errorf("5 bytes read of %d: %v", length, err)
		}
	}
}
