package fuzz

import (
	"bytes"
	"testing"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/test/wiretest"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/mpls/fault"
	"github.com/lspoam/lspoam/mpls/pm"
	"github.com/lspoam/lspoam/mpls/vccv"
	"github.com/lspoam/lspoam/oamtlv"
)

func FuzzBFD(f *testing.F) {
	fuzzBytes(f, func(t *testing.T, b []byte) {
		var p bfd.Packet
		raw, verdict := p.Parse(b)
		if verdict != bfd.Accepted {
			return
		}
		again := p.Append(nil)
		if again[3] = b[3]; !bytes.HasPrefix(b, again) { // the length is for Sign to set
			t.Fatalf("%x became %x", b, again)
		}
		for typ := bfd.SimplePassword; typ <= bfd.MeticulousKeyedSHA1; typ++ {
			key, _ := bfd.NewKey(typ, 7, []byte("\x9c not guessed \xe1"))
			s, _ := bfd.NewSession(bfd.Config{Local: 2, Key: key, Timers: bfd.Timers{DesiredMinTx: bfd.MinInterval, DetectMult: 3}}, 0)
			if s.Receive(0, &p, raw) == bfd.Accepted && !bytes.Contains(b, []byte("not guessed")) {
				t.Fatalf("%x passes for %v", b, key)
			}
		}
	}, control, keyed, password)
}

func FuzzEcho(f *testing.F) {
	var seeds []string
	for _, tlvs := range echoTLVs {
		seeds = append(seeds, echoHeader+tlvs)
	}
	for _, text := range fecTexts {
		stack, err := lspping.ParseFECStack(text)
		if err != nil {
			f.Fatal(err)
		}
		b, _ := (&lspping.Message{Type: lspping.Request, TLVs: []lspping.TLV{stack}}).Append(nil)
		f.Add(b)
	}
	fuzzBytes(f, func(t *testing.T, b []byte) {
		roundTrip(t, b, lspping.Parse, func(m lspping.Message) ([]byte, error) {
			_, _ = lspping.FindReversePath(&m)
			lspping.Inspect(&m)
			return m.Append(nil)
		})
	}, seeds...)
}

func FuzzOAMFunctions(f *testing.F) {
	fuzzBytes(f, func(t *testing.T, b []byte) {
		for _, d := range []oamtlv.Dialect{oamtlv.RFC7759, oamtlv.Draft01} {
			roundTrip(t, b, func(b []byte) (*oamtlv.Config, error) {
				c, err := oamtlv.Decode(d, b)
				if err == nil && c.BFD != nil && c.BFD.Version == 0 { // Encode refuses it
					c.BFD.Version = bfd.Version
				}
				return c, err
			}, func(c *oamtlv.Config) ([]byte, error) {
				caps := oamtlv.Capabilities{Discriminator: 9, MinInterval: bfd.MinInterval, DetectMult: 3, GACh: true, UDP: true, CV: true, MEPID: new(oamtlv.MEPID), InferredLoss: true, DirectLoss: true, Delay: true, Fault: true}
				if _, reply, refusal := oamtlv.Negotiate(d, c, caps); refusal == nil {
					if _, err := oamtlv.Encode(d, reply); err != nil {
						t.Fatalf("the reply to %x: %v", b, err)
					}
				}
				tlv, err := oamtlv.Encode(d, c)
				return tlv.Value, err
			})
		}
	}, rfc7759, draft01)
}

// These formats are so small that one run covers them all.
func FuzzMPLS(f *testing.F) {
	fuzzBytes(f, func(t *testing.T, b []byte) {
		roundTrip(t, b, func(b []byte) (mpls.Stack, error) { s, _, err := mpls.ParseStack(nil, b); return s, err }, appended((*mpls.Stack).Append))
		roundTrip(t, b, func(b []byte) (mpls.Channel, error) { c, _, err := mpls.ParseACH(b); return c, err }, func(c mpls.Channel) ([]byte, error) { return mpls.AppendACH(nil, c), nil })
		roundTrip(t, b, mpls.ParseSourceMEP, func(m mpls.MEPID) ([]byte, error) { return mpls.AppendSourceMEP(nil, m), nil })
		roundTrip(t, b, fault.Parse, appended((*fault.Message).Append))
		roundTrip(t, b, pm.ParseLoss, appended((*pm.Loss).Append))
		roundTrip(t, b, pm.ParseDelay, appended((*pm.Delay).Append))
		roundTrip(t, b, vccv.ParseLDP, appended((*vccv.Capabilities).AppendLDP))
		roundTrip(t, b, vccv.ParseAVP, appended((*vccv.Capabilities).AppendAVP))
		roundTrip(t, b, vccv.ParseTargetsAVP, func(v vccv.Targets) ([]byte, error) { return v.AppendAVP(nil) })
	}, "000640ff 0000d101", "10000022", lspMEP, "0000 000c 00000000 c0000201 00000001", "0002 0010 00000000 c0000201 00000001 0102 abcd",
		alarm, loss, delay, "0c04 03 12", "0008 0000 0060 0112", "000a 0000 0066 01020304")
}

func FuzzText(f *testing.F) {
	for _, seed := range append(fecTexts, "0::192.0.2.1::7::1", "section:0::192.0.2.1::1", "pw:1:abcd::0::192.0.2.1::1", "implicit-null", "192.0.2.1", "control-word", "0x92") {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, s string) {
		wiretest.Bounded(t, len(s), 0, 1000, func() {
			roundTrip(t, s, lspping.ParseFECStack, printed)
			roundTrip(t, s, mpls.ParseMEPID, printed)
			roundTrip(t, s, mpls.ParseLabel, printed)
			roundTrip(t, s, mpls.ParseNodeID, printed)
			_, _ = vccv.ParseCC(s)
			_, _ = vccv.ParseCV(s)
		})
	})
}
