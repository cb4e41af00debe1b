package roundtrip

import (
	"bytes"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/mpls/fault"
	"github.com/lspoam/lspoam/mpls/pm"
)

func TestValidateCatchesWhatWouldWrap(t *testing.T) {
	if (mpls.Stack{{Label: 1<<20 + 100}}).Validate() == nil {
		t.Error("a label of 2^20 + 100 passes")
	}
	p := bfd.Packet{My: 1, Timers: bfd.Timers{DesiredMinTx: time.Hour, DetectMult: 3}}
	if err := p.Validate(); err != nil {
		t.Error(err)
	}
	if p.DesiredMinTx = 2 * time.Hour; p.Validate() == nil {
		t.Error("an interval of 2 h passes")
	}
}

func TestSignLeavesEarlierHeadersAlone(t *testing.T) {
	p := bfd.Packet{My: 1, Timers: bfd.Timers{DetectMult: 3}}
	key := bfd.IntegrityKey()
	want := append(mpls.AppendACH(nil, mpls.ChannelCC), key.Sign(p.Append(nil), 1)...)
	if got := key.Sign(p.Append(mpls.AppendACH(nil, mpls.ChannelCC)), 1); !bytes.Equal(got, want) {
		t.Errorf("got %x, want %x", got, want)
	}
}

func (s source) label() mpls.Label        { return number[mpls.Label](s, 20) }
func (s source) class() mpls.TrafficClass { return number[mpls.TrafficClass](s, 3) }

func (s source) entry() mpls.Entry {
	return mpls.Entry{Label: s.label(), Class: s.class(), TTL: number[uint8](s, 8)}
}

func (s source) node() mpls.Node {
	return mpls.Node{Global: number[mpls.GlobalID](s, 32), ID: number[mpls.NodeID](s, 32)}
}

func TestAnyLabelStackFailsOrReadsBack(t *testing.T) {
	check(t, func(s source) bool {
		stack := mpls.Stack(list(s, 4, source.entry))
		got, _, err := mpls.ParseStack(nil, stack.Append(nil))
		return judge(s, stack.Validate(), stack, got, err == nil)
	})
}

func TestAnyMEPIDFailsOrReadsBack(t *testing.T) {
	check(t, func(s source) bool {
		m := pick[mpls.MEPID](s,
			mpls.PWMEPID{Node: s.node(), AC: 1, AGIType: 2, AGI: s.opaque()},
			mpls.UnknownMEPID{Type: number[uint16](s, 2), Value: pick(s, s.opaque(), "")},
			mpls.SectionMEPID{Node: s.node(), Interface: number[uint32](s, 32)},
			mpls.LSPMEPID{Node: s.node(), Tunnel: number[uint16](s, 16), LSP: number[uint16](s, 16)})
		got, err := mpls.ParseSourceMEP(mpls.AppendSourceMEP(nil, m))
		return judge(s, mpls.ValidateMEPID(m), m, got, err == nil)
	})
}

func TestAnyBFDPacketFailsOrReadsBack(t *testing.T) {
	check(t, func(s source) bool {
		interval := func() time.Duration { return s.duration(time.Microsecond, 32) }
		p := bfd.Packet{
			Diag: number[bfd.Diag](s, 5), State: number[bfd.State](s, 2), Flags: number[bfd.Flags](s, 6),
			My: number[bfd.Discriminator](s, 32), Your: number[bfd.Discriminator](s, 32), RequiredMinEchoRx: interval(),
			Timers: bfd.Timers{DesiredMinTx: interval(), RequiredMinRx: interval(), DetectMult: number[uint8](s, 8)},
		}
		var got bfd.Packet
		_, verdict := got.Parse(p.Append(nil))
		return judge(s, p.Validate(), p, got, verdict == bfd.Accepted)
	})
}

func TestAnyFaultMessageFailsOrReadsBack(t *testing.T) {
	check(t, func(s source) bool {
		m := fault.Message{
			Type: number[fault.Type](s, 2), LinkDown: s.flag(), Removed: s.flag(), Refresh: s.duration(time.Second, 8),
			Interface: mpls.IFID{Node: s.node().ID, Number: number[uint32](s, 32)}, Global: s.node().Global,
		}
		got, err := fault.Parse(m.Append(nil))
		return judge(s, m.Validate(), m, got, err == nil)
	})
}

func TestAnyMeasurementMessageFailsOrReadsBack(t *testing.T) {
	check(t, func(s source) bool {
		format := func() pm.Format { return number[pm.Format](s, 4) }
		h := pm.Header{
			Response: s.flag(), PerClass: s.flag(), Code: number[pm.Code](s, 8), Session: number[pm.SessionID](s, 26), DS: number[pm.DSCP](s, 6),
			TLVs: list(s, 2, func(s source) pm.TLV { return pm.TLV{Type: number[pm.TLVType](s, 8), Value: []byte(s.opaque())} }),
		}
		if s.seldom() {
			for range 255 {
				h.TLVs = append(h.TLVs, pm.TLV{Value: make([]byte, 255)})
			}
		}
		if s.flag() {
			m := pm.Loss{Header: h, Extended: s.flag(), Octets: s.flag(), Format: format(), Origin: 5, Counters: [4]uint64{1, 2, 3, 4}}
			got, err := pm.ParseLoss(m.Append(nil))
			return judge(s, m.Validate(), m, got, err == nil)
		}
		m := pm.Delay{Header: h, Querier: format(), Responder: format(), Preferred: format(), Timestamps: [4]pm.Timestamp{1, 2, 3, 4}}
		got, err := pm.ParseDelay(m.Append(nil))
		return judge(s, m.Validate(), m, got, err == nil)
	})
}
