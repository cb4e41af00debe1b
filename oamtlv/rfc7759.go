package oamtlv

import (
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/tlv"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/mpls/pm"
)

// The sub-types of RFC 7759 section 4.1.
const (
	rfcBFD           = 100
	rfcDiscriminator = 101
	rfcTimers        = 102
	rfcAuth          = 103
	rfcClass         = 104
	rfcPM            = 200
	rfcLoss          = 201
	rfcDelay         = 202
	rfcFault         = 300
	rfcMEPID         = 400
)

const (
	rfcModesShift  = 26
	rfcRefreshMask = 1<<13 - 1
)

var rfcFunctions = []Functions{CC, CV, Fault, Loss, Delay, Throughput}

func (w *writer) rfc(c *Config) {
	w.functions(c.Functions, rfcFunctions)
	if c.BFD != nil {
		w.sub(rfcBFD, func() { w.rfcBFD(c.BFD) })
	}
	if c.Functions&(Loss|Delay|Throughput) != 0 || c.Modes != 0 || c.Loss != nil || c.Delay != nil {
		w.sub(rfcPM, func() { w.rfcPM(c) })
	}
	if f := c.Fault; f != nil {
		w.sub(rfcFault, func() {
			w.word(flag(0, f.Enable) | flag(1, f.FromServer) | flag(2, f.SetRefresh) | w.units(f.Refresh, time.Second, rfcRefreshMask))
			w.rfcClass(f.Class)
		})
	}
	if c.Source != nil {
		w.sub(rfcMEPID, func() { w.mepID(c.Source) })
	}
	if c.Functions == 0 && *c != (Config{}) {
		w.fail("with no Functions, a receiver ignores every sub-TLV")
	}
}

func (w *writer) rfcBFD(b *BFD) {
	w.word(w.bfdVersion(b)<<top3 | flag(3, b.NegotiateInBFD) | flag(4, b.Symmetric) |
		flag(5, b.Integrity) | flag(6, b.GACh) | flag(7, b.UDP) | flag(8, !b.Unidirectional))
	if b.Discriminator != 0 {
		w.sub(rfcDiscriminator, func() { w.word(uint32(b.Discriminator)) })
	}
	if b.Timers != nil {
		w.sub(rfcTimers, func() { w.intervals(b.Timers) })
	}
	if b.Auth != nil {
		w.sub(rfcAuth, func() { w.auth(b.Auth) })
	}
	w.rfcClass(b.Class)
}

func (w *writer) rfcClass(c *mpls.TrafficClass) {
	if c != nil {
		w.sub(rfcClass, func() { w.word(w.class(c) << top3) })
	}
}

func (w *writer) rfcPM(c *Config) {
	if c.Modes >= DirectDelay<<1 {
		w.fail("the modes %#x do not fit six bits", uint8(c.Modes))
	}
	w.word(uint32(c.Modes) << rfcModesShift)
	if m := c.Loss; m != nil {
		w.sub(rfcLoss, func() { w.rfcMeasurement(m); w.word(m.LossThreshold) })
	}
	if m := c.Delay; m != nil {
		w.sub(rfcDelay, func() { w.rfcMeasurement(m); w.duration(m.DelayThreshold, time.Millisecond) })
	}
}

func (w *writer) rfcMeasurement(m *Measurement) {
	w.word(w.threeBits("timestamp format", uint8(m.TimestampFormat))<<top3 | flag(3, m.PerClass) | flag(4, m.Octets))
	w.duration(m.Interval, time.Millisecond)
	w.duration(m.TestInterval, time.Millisecond)
}

func (c *Config) readRFC(value []byte) error {
	if len(value) < 4 {
		return errNoFlags
	}
	r := tlv.NewReader(value)
	c.Functions = readFunctions(r.Uint32(), rfcFunctions)
	if c.Functions == 0 {
		return nil // section 2.2: it counts as absent, whatever it holds
	}
	return tlv.ReadEach(r.Rest(), func(typ uint16, r *tlv.Reader) error {
		switch typ {
		case rfcBFD:
			return c.readRFCBFD(r)
		case rfcPM:
			return c.readRFCPM(r)
		case rfcFault:
			return c.readRFCFault(r)
		case rfcMEPID:
			c.Source = readMEPID(r)
			return nil
		default:
			return skipUnknown(typ, r)
		}
	})
}

func (c *Config) readRFCBFD(r *tlv.Reader) error {
	word := r.Uint32()
	b := &BFD{
		Version: uint8(word >> top3), NegotiateInBFD: word&bit(3) != 0, Symmetric: word&bit(4) != 0,
		Integrity: word&bit(5) != 0, GACh: word&bit(6) != 0, UDP: word&bit(7) != 0, Unidirectional: word&bit(8) == 0,
	}
	c.BFD = b
	return tlv.ReadEach(r.Rest(), func(typ uint16, r *tlv.Reader) error {
		switch typ {
		case rfcDiscriminator:
			b.Discriminator = bfd.Discriminator(r.Uint32())
		case rfcTimers:
			b.Timers = readIntervals(r)
		case rfcAuth:
			b.Auth = readAuth(r)
		case rfcClass:
			b.Class = readClass(r.Uint32() >> top3)
		default:
			return skipUnknown(typ, r)
		}
		return nil
	})
}

func (c *Config) readRFCPM(r *tlv.Reader) error {
	c.Modes = Modes(r.Uint32() >> rfcModesShift)
	return tlv.ReadEach(r.Rest(), func(typ uint16, r *tlv.Reader) error {
		switch typ {
		case rfcLoss:
			c.Loss = readRFCMeasurement(r)
			c.Loss.LossThreshold = r.Uint32()
		case rfcDelay:
			c.Delay = readRFCMeasurement(r)
			c.Delay.DelayThreshold = readDuration(r, time.Millisecond)
		default:
			return skipUnknown(typ, r)
		}
		return nil
	})
}

func readRFCMeasurement(r *tlv.Reader) *Measurement {
	word := r.Uint32()
	return &Measurement{
		TimestampFormat: pm.Format(word >> top3), PerClass: word&bit(3) != 0, Octets: word&bit(4) != 0,
		Interval: readDuration(r, time.Millisecond), TestInterval: readDuration(r, time.Millisecond),
	}
}

func (c *Config) readRFCFault(r *tlv.Reader) error {
	word := r.Uint32()
	c.Fault = &FaultSignals{
		Enable: word&bit(0) != 0, FromServer: word&bit(1) != 0, SetRefresh: word&bit(2) != 0,
		Refresh: time.Duration(word&rfcRefreshMask) * time.Second,
	}
	return tlv.ReadEach(r.Rest(), func(typ uint16, r *tlv.Reader) error {
		if typ != rfcClass {
			return skipUnknown(typ, r)
		}
		c.Fault.Class = readClass(r.Uint32() >> top3)
		return nil
	})
}
