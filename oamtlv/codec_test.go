package oamtlv

import (
	"bytes"
	"errors"
	"reflect"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/test/wiretest"
	"github.com/lspoam/lspoam/mpls"
)

func TestMain(m *testing.M) { wiretest.RunSeeded(m) }

const ms = time.Millisecond

func class(c mpls.TrafficClass) *mpls.TrafficClass { return &c }

// Worked out from the figures of each text.
var vectors = []struct {
	name    string
	dialect Dialect
	config  Config
	wire    string
}{
	{
		"RFC 7759, bootstrap only", RFC7759,
		Config{Functions: CC, BFD: &BFD{Version: 1, NegotiateInBFD: true, UDP: true, Discriminator: 0xfedcba98}},
		"80000000 0064 000c 31800000 0065 0004 fedcba98",
	},
	{
		"RFC 7759, every sub-TLV", RFC7759,
		Config{
			Functions: CC | CV | Fault | Loss | Delay | Throughput,
			BFD: &BFD{
				Version: 1, Symmetric: true, Integrity: true, GACh: true, Discriminator: 1,
				Timers: &Timers{Tx: 10 * ms, Rx: 20 * ms, Echo: 30 * ms}, Auth: &Auth{bfd.MeticulousKeyedSHA1, 7}, Class: class(5),
			},
			Source: &MEPID{0xc0000201, 7, 1},
			Modes:  DirectLoss | DelayVariation | Combined,
			Loss:   &Measurement{TimestampFormat: 3, PerClass: true, Interval: 100 * ms, TestInterval: 10 * ms, LossThreshold: 9},
			Delay:  &Measurement{TimestampFormat: 2, Octets: true, Interval: time.Second, TestInterval: 10 * ms, DelayThreshold: 50 * ms},
			Fault:  &FaultSignals{Enable: true, SetRefresh: true, Refresh: 20 * time.Second, Class: class(6)},
		},
		`fc000000
		 0064 002c 2e800000  0065 0004 00000001  0066 000c 00002710 00004e20 00007530  0067 0004 05070000  0068 0004 a0000000
		 00c8 002c 64000000  00c9 0010 70000000 00000064 0000000a 00000009  00ca 0010 48000000 000003e8 0000000a 00000032
		 012c 000c a0000014  0068 0004 c0000000
		 0190 0008 c0000201 00070001`,
	},
	{
		"RFC 7759, faults only", RFC7759,
		Config{Functions: Fault, Fault: &FaultSignals{FromServer: true}}, "20000000 012c 0004 40000000",
	},
	{
		"draft, bootstrap only", Draft01,
		Config{Functions: CC, BFD: &BFD{Version: 1, NegotiateInBFD: true, Discriminator: 0xfedcba98, Class: class(0)}},
		"80000000 0001 000c 22000000 0001 0004 fedcba98",
	},
	{
		"draft, every sub-TLV", Draft01,
		Config{
			Functions: CC | CV | Fault | Loss | Delay,
			BFD: &BFD{
				Version: 1, Symmetric: true, Integrity: true, Discriminator: 1,
				Timers: &Timers{10 * ms, 20 * ms, 30 * ms, 4}, Auth: &Auth{bfd.KeyedMD5, 7}, Class: class(5),
			},
			Source: &MEPID{0xc0000201, 7, 1},
			Loss:   &Measurement{Version: 1, ExcludeGACh: true, Class: 3, Interval: 100 * ms, LossThreshold: 9},
			Delay:  &Measurement{QuerierCounter: true, Class: 4, Interval: time.Second, DelayThreshold: 50 * ms},
			Fault:  &FaultSignals{AIS: true, LKR: true, ExplicitClear: true, Class: class(6), Refresh: time.Second},
		},
		`f8000000
		 0001 0034 35800000  0001 0004 00000001  0002 0010 00002710 00004e20 00007530 04000000  0003 0008 c0000201 00070001  0004 0004 02070000
		 0002 000c 30000003 000186a0 00000009
		 0003 000c 08000004 000f4240 0000c350
		 0004 0008 a000000e 000f4240`,
	},
	{
		"draft, faults only", Draft01,
		Config{Functions: Fault, Fault: &FaultSignals{LDI: true, CSF: true, Class: class(0)}}, "08000000 0004 0008 50000000 00000000",
	},
}

func TestCodecsMatchTheFigures(t *testing.T) {
	for _, v := range vectors {
		wire := wiretest.Hex(v.wire)
		raw, err := Encode(v.dialect, &v.config)
		if err != nil || !bytes.Equal(raw.Value, wire) || (raw.Type == 27) != (v.dialect == RFC7759) || (raw.Type == 16) != (v.dialect == Draft01) {
			t.Errorf("%s: type %d, error %v\n got %x\nwant %x", v.name, raw.Type, err, raw.Value, wire)
		}
		if got, err := Decode(v.dialect, wire); err != nil || !reflect.DeepEqual(*got, v.config) {
			t.Errorf("%s: %+v, %v", v.name, got, err)
		}
	}
}

func TestDraftIsReadInEveryWayItCanBeWritten(t *testing.T) {
	const disc, mep = "0001 0004 00000001", "0003 0008 c0000201 00070001"
	want := Config{
		Functions: CC, Source: &MEPID{0xc0000201, 7, 1},
		BFD: &BFD{Version: 1, NegotiateInBFD: true, Integrity: true, Discriminator: 1, Auth: &Auth{bfd.KeyedSHA1, 7}, Class: class(0)},
	}
	for name, wire := range map[string]string{
		"MEP-ID outside":           "0001 0014 22800000" + disc + "0004 0004 04070000" + mep,
		"length 8, last":           "0001 0020 22800000" + disc + mep + "0004 0008 04070000",
		"length 8, last, filler":   "0001 0024 22800000" + disc + mep + "0004 0008 04070000 deadbeef",
		"length 8, first":          "0001 0020 22800000 0004 0008 04070000" + disc + mep,
		"length 8, first, filler":  "0001 0024 22800000 0004 0008 04070000 00000000" + disc + mep,
		"unknown optional sub-TLV": "0001 0024 22800000 8000 0000" + disc + mep + "0004 0004 04070000 8001 0001 ff000000",
	} {
		if got, err := Decode(Draft01, wiretest.Hex("80000000"+wire)); err != nil || !reflect.DeepEqual(*got, want) {
			t.Errorf("%s: %+v, %v", name, got, err)
		}
	}
}

func TestDecodeTellsMalformedFromUnknown(t *testing.T) {
	for _, tc := range []struct {
		dialect Dialect
		wire    string
		want    error
	}{
		{RFC7759, "8000", ErrMalformed},
		{RFC7759, "80000000 0064 0000", ErrMalformed},
		{RFC7759, "80000000 0064 000c 31800000 0065 0008 00000001", ErrMalformed},
		{RFC7759, "80000000 0064 0018 21800000 0066 0010 00000001 00000001 00000000 03000000", ErrMalformed},
		{RFC7759, "80000000 0064 0008 31800000 0069 0000", ErrNotUnderstood},
		{RFC7759, "80000000 01f4 0000", ErrNotUnderstood},
		{RFC7759, "00000001 01f4 0000", nil},
		{Draft01, "", ErrMalformed},
		{Draft01, "80000000 0003 0004 00000000", ErrMalformed},
		{Draft01, "80000000 0005 0000", ErrNotUnderstood},
	} {
		if _, err := Decode(tc.dialect, wiretest.Hex(tc.wire)); !errors.Is(err, tc.want) {
			t.Errorf("%v %s: %v, want %v", tc.dialect, tc.wire, err, tc.want)
		}
	}
}

func TestEncodeRefusesWhatDoesNotFit(t *testing.T) {
	for name, tc := range map[string]struct {
		dialect Dialect
		config  Config
	}{
		"no TLV":       {RFC5884, Config{Functions: CC}},
		"throughput":   {Draft01, Config{Functions: Throughput}},
		"part of ms":   {RFC7759, Config{Functions: Loss, Loss: &Measurement{Interval: 1500 * time.Microsecond}}},
		"over 32 bit":  {Draft01, Config{Loss: &Measurement{Interval: 2 * time.Hour}}},
		"BFD{}":        {RFC7759, Config{Functions: CC, BFD: &BFD{}}},
		"draft BFD{}":  {Draft01, Config{Functions: CC, BFD: &BFD{}}},
		"no function":  {RFC7759, Config{BFD: &BFD{Version: 1}}},
		"seventh mode": {RFC7759, Config{Functions: Loss, Modes: 64}},
		"class 8":      {Draft01, Config{BFD: &BFD{Version: 1, Class: class(8)}}},
	} {
		if _, err := Encode(tc.dialect, &tc.config); err == nil {
			t.Errorf("%s was encoded", name)
		}
	}
}

func TestDamagedTLVFailsOrKeepsItsMeaning(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		v := rapid.SampledFrom(vectors).Draw(t, "vector")
		wire := wiretest.Hex(v.wire)
		for range rapid.IntRange(1, 6).Draw(t, "changes") {
			wire[rapid.IntRange(0, len(wire)-1).Draw(t, "at")] = rapid.Byte().Draw(t, "to")
		}
		c, err := Decode(v.dialect, wire)
		if err != nil {
			if errors.Is(err, ErrMalformed) == errors.Is(err, ErrNotUnderstood) {
				t.Fatal(err)
			}
			return
		}
		raw, err := Encode(v.dialect, c)
		if err != nil && c.BFD != nil && c.BFD.Version == 0 {
			return
		}
		if err != nil {
			t.Fatal(err)
		}
		if got, err := Decode(v.dialect, raw.Value); err != nil || !reflect.DeepEqual(got, c) {
			t.Fatalf("%+v became %+v, %v", c, got, err)
		}
	})
}
