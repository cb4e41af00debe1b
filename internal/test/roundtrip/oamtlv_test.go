package roundtrip

import (
	"reflect"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/mpls/pm"
	"github.com/lspoam/lspoam/oamtlv"
)

// config sets only the fields that the dialect has.
func (s source) config(d oamtlv.Dialect) *oamtlv.Config {
	us := func() time.Duration { return s.duration(time.Microsecond, 32) }
	ms := func() time.Duration { return s.duration(time.Millisecond, 32) }
	c := &oamtlv.Config{Functions: number[oamtlv.Functions](s, 6), Source: optional(s, oamtlv.MEPID{Node: s.node().ID, Tunnel: 1, LSP: 2})}
	b := oamtlv.BFD{
		Version: number[uint8](s, 3), NegotiateInBFD: s.flag(), Symmetric: s.flag(), Integrity: s.flag(), Class: new(s.class()),
		Discriminator: number[bfd.Discriminator](s, 32), Timers: optional(s, oamtlv.Timers{Tx: us(), Rx: us(), Echo: us()}),
		Auth: optional(s, oamtlv.Auth{Type: number[bfd.AuthType](s, 8), KeyID: number[bfd.KeyID](s, 8)}),
	}
	var loss, delay oamtlv.Measurement
	if d == oamtlv.RFC7759 {
		b.GACh, b.UDP, b.Unidirectional, c.Modes = s.flag(), s.flag(), s.flag(), number[oamtlv.Modes](s, 6)
		loss = oamtlv.Measurement{Interval: ms(), TestInterval: ms(), TimestampFormat: number[pm.Format](s, 3), PerClass: s.flag(), Octets: s.flag()}
		delay = loss
		delay.DelayThreshold = ms()
		c.Fault = optional(s, oamtlv.FaultSignals{Refresh: s.duration(time.Second, 13), Class: optional(s, s.class()), Enable: s.flag(), SetRefresh: s.flag()})
	} else {
		loss = oamtlv.Measurement{Interval: us(), Version: number[uint8](s, 3), ExcludeGACh: s.flag(), QuerierCounter: s.flag(), Class: s.class()}
		delay = loss
		delay.DelayThreshold = us()
		c.Fault = optional(s, oamtlv.FaultSignals{Refresh: us(), Class: new(s.class()), AIS: s.flag(), CSF: s.flag(), ExplicitClear: s.flag()})
	}
	loss.LossThreshold = number[uint32](s, 32)
	c.BFD, c.Loss, c.Delay = optional(s, b), optional(s, loss), optional(s, delay)
	return c
}

func TestAnyOAMConfigFailsOrReadsBack(t *testing.T) {
	check(t, func(s source) bool {
		d := pick(s, oamtlv.RFC7759, oamtlv.Draft01)
		c := s.config(d)
		raw, err := oamtlv.Encode(d, c)
		if err != nil {
			return false
		}
		if got, err := oamtlv.Decode(d, raw.Value); err != nil || !reflect.DeepEqual(got, c) {
			s.Fatalf("%+v became %+v, %v", c, got, err)
		}
		return true
	})
}
