package pm

import (
	"bytes"
	"errors"
	"reflect"
	"testing"
	"time"

	"github.com/lspoam/lspoam/internal/test/wiretest"
)

const (
	ms   = time.Millisecond
	zero = " 0000000000000000 "

	lossQuery  = "04 00 0034 c3000000 00000168 70dbd880 00000005 0000000000000064" + zero + zero + zero
	delayQuery = "04 00 002c 30000000 00000168 70dbd880 00000005" + zero + zero + zero
)

// epoch is 0x70dbd880 seconds after 1970, and 0xf4865700 after 1900.
var epoch = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

func TestLossMessagesMatchRFC6374(t *testing.T) {
	want := Loss{
		Header:   Header{PerClass: true, Session: 5, DS: ClassSelector(5)},
		Extended: true, Octets: true, Format: PTP, Origin: Clock{}.Stamp(PTP, epoch.Add(5)), Counters: [4]uint64{100},
	}
	query, err := ParseLoss(wiretest.Hex(lossQuery + "0000"))
	if err != nil || !reflect.DeepEqual(query, want) || !bytes.Equal(want.Append(nil), wiretest.Hex(lossQuery)) {
		t.Errorf("%+v, %v\n%x", query, err, want.Append(nil))
	}
	response := query.Answer(Success, ms, 98, 7)
	if got := response.Append(nil); !bytes.Equal(got, wiretest.Hex("0c 01 0034 c3000000 00000168 70dbd880 00000005 0000000000000007"+zero+"0000000000000064 0000000000000062")) {
		t.Errorf("%x", got)
	}
}

func TestDelayMessagesMatchRFC6374(t *testing.T) {
	want := Delay{Header: Header{PerClass: true, Session: 5, DS: 40}, Querier: PTP, Timestamps: [4]Timestamp{0x70dbd880_00000005}}
	query, err := ParseDelay(wiretest.Hex(delayQuery))
	if err != nil || !reflect.DeepEqual(query, want) || !bytes.Equal(want.Append(nil), wiretest.Hex(delayQuery)) {
		t.Errorf("%+v, %v\n%x", query, err, want.Append(nil))
	}
	for format, wire := range map[Format]string{
		PTP: "0c 01 002c 33300000 00000168 70dbd8a5 1dcd6500" + zero + "70dbd880 00000005 70dbd8a5 0ee6b280",
		NTP: "0c 01 002c 22300000 00000168 f4865700 80000000" + zero + "70dbd880 00000005 f4865700 40000000",
		1:   "0c 01 002c 13300000 00000168 70dbd8a5 1dcd6500" + zero + "70dbd880 00000005 70dbd8a5 0ee6b280",
	} {
		query.Querier = format
		response := query.Answer(Success, ms, Clock{TAI: 37 * time.Second}, epoch.Add(250*ms), epoch.Add(500*ms))
		if got := response.Append(nil); !bytes.Equal(got, wiretest.Hex(wire)) {
			t.Errorf("%v: %x", format, got)
		}
	}
}

func TestEachQueryGetsItsCodeAndTLVs(t *testing.T) {
	const body = "30000000 00000168" + zero + zero + zero + zero
	for _, c := range []struct {
		start, tlvs string
		code        Code
		back        string
	}{
		{"04 00 0034", "00 02 abcd 80 02 1234", Success, "00 02 abcd"},
		{"04 00 0032", "02 04 00000000", Success, "02 04 0000000a"},
		{"04 00 0032", "02 04 00000064", Success, ""},
		{"04 00 0032", "02 04 00000001", UnsupportedInterval, "02 04 0000000a"},
		{"04 00 002e", "03 00", UnsupportedTLV, ""},
		{"04 01 002c", "", UnsupportedControlCode, ""},
		{"14 00 002c", "", UnsupportedVersion, ""},
		{"04 00 002b", "", InvalidMessage, ""},
		{"04 00 002d", "", InvalidMessage, ""},
		{"04 00 002f", "00 02 ab", InvalidMessage, ""},
	} {
		query, err := ParseDelay(wiretest.Hex(c.start + body + c.tlvs))
		response := query.Answer(query.Judge(err, 10*ms), 10*ms, Clock{}, epoch, epoch)
		if got := response.Append(nil); response.Code != c.code || response.Session != 5 || !bytes.Equal(got[delayLen:], wiretest.Hex(c.back)) {
			t.Errorf("%+v: %v, %x", c, response.Code, got)
		}
	}
}

func TestEveryTruncationIsAnError(t *testing.T) {
	wire := wiretest.Hex(lossQuery)
	for n := range wire {
		if _, err := ParseLoss(wire[:n]); !errors.Is(err, ErrMalformed) || errors.Is(err, ErrNoHeader) != (n < 12) {
			t.Errorf("%d bytes: %v", n, err)
		}
	}
}

func TestTimestampsSurviveTheEndOfTheirEra(t *testing.T) {
	c := Clock{TAI: 37 * time.Second}
	for format, end := range map[Format]time.Time{NTP: time.Unix(1<<32-2208988800, 0), PTP: time.Unix(1<<32-37, 0)} {
		for _, offset := range []time.Duration{-time.Second - 1, -1, 0, 999_999_999} {
			if got := c.Time(format, c.Stamp(format, end.Add(offset)), end.Add(-offset)); !got.Equal(end.Add(offset)) {
				t.Errorf("%v, %v from its end: %v", format, offset, got)
			}
		}
	}
}
