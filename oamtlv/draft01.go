package oamtlv

import (
	"bytes"
	"encoding/binary"
	"slices"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/tlv"
)

// The sub-types of the draft's section 3.3: in the TLV, and in BFD Configuration.
const (
	draftBFD   = 1
	draftLoss  = 2
	draftDelay = 3
	draftFault = 4

	draftDiscriminator = 1
	draftTimers        = 2
	draftMEPID         = 3
	draftAuth          = 4
)

const (
	draftClassShift = 26
	// draftIntegrityBit is in the draft's text, but not in its figure. It follows the S flag.
	draftIntegrityBit = 8
	mepIDLen          = 8
)

var draftFunctions = []Functions{CC, CV, Loss, Delay, Fault}

func (w *writer) draft(c *Config) {
	w.functions(c.Functions, draftFunctions)
	if c.BFD != nil {
		w.sub(draftBFD, func() { w.draftBFD(c.BFD, c.Source) })
	} else {
		w.draftMEPID(c.Source)
	}
	if m := c.Loss; m != nil {
		w.sub(draftLoss, func() { w.draftMeasurement(m); w.word(m.LossThreshold) })
	}
	if m := c.Delay; m != nil {
		w.sub(draftDelay, func() { w.draftMeasurement(m); w.duration(m.DelayThreshold, time.Microsecond) })
	}
	if f := c.Fault; f != nil {
		w.sub(draftFault, func() {
			w.word(flag(0, f.AIS) | flag(1, f.LDI) | flag(2, f.LKR) | flag(3, f.CSF) | flag(28, f.ExplicitClear) | w.class(f.Class))
			w.duration(f.Refresh, time.Microsecond)
		})
	}
}

func (w *writer) draftBFD(b *BFD, source *MEPID) {
	w.word(w.bfdVersion(b)<<top3 | w.class(b.Class)<<draftClassShift |
		flag(6, b.NegotiateInBFD) | flag(7, b.Symmetric) | flag(draftIntegrityBit, b.Integrity))
	if b.Discriminator != 0 {
		w.sub(draftDiscriminator, func() { w.word(uint32(b.Discriminator)) })
	}
	if t := b.Timers; t != nil {
		w.sub(draftTimers, func() { w.intervals(t); w.word(uint32(t.DetectMult) << 24) })
	}
	w.draftMEPID(source)
	if b.Auth != nil {
		w.sub(draftAuth, func() { w.auth(b.Auth) })
	}
}

func (w *writer) draftMEPID(m *MEPID) {
	if m != nil {
		w.sub(draftMEPID, func() { w.mepID(m) })
	}
}

func (w *writer) draftMeasurement(m *Measurement) {
	w.word(w.threeBits("version", m.Version)<<top3 | flag(3, m.ExcludeGACh) | flag(4, m.QuerierCounter) | w.class(&m.Class))
	w.duration(m.Interval, time.Microsecond)
}

func (c *Config) readDraft(value []byte) error {
	if len(value) < 4 {
		return errNoFlags
	}
	r := tlv.NewReader(value)
	c.Functions = readFunctions(r.Uint32(), draftFunctions)
	return tlv.ReadEach(r.Rest(), func(typ uint16, r *tlv.Reader) error {
		switch {
		case typ == draftBFD:
			return c.readDraftBFD(r)
		case typ == draftMEPID && r.Len() == mepIDLen:
			// Section 3.2.1.3 puts it here, where only its length tells it from delay.
			c.Source = readMEPID(r)
		case typ == draftLoss:
			c.Loss = readDraftMeasurement(r)
			c.Loss.LossThreshold = r.Uint32()
		case typ == draftDelay:
			c.Delay = readDraftMeasurement(r)
			c.Delay.DelayThreshold = readDuration(r, time.Microsecond)
		case typ == draftFault:
			word := r.Uint32()
			c.Fault = &FaultSignals{
				AIS: word&bit(0) != 0, LDI: word&bit(1) != 0, LKR: word&bit(2) != 0, CSF: word&bit(3) != 0,
				ExplicitClear: word&bit(28) != 0, Class: readClass(word), Refresh: readDuration(r, time.Microsecond),
			}
		default:
			return skipUnknown(typ, r)
		}
		return nil
	})
}

func (c *Config) readDraftBFD(r *tlv.Reader) error {
	word := r.Uint32()
	b := &BFD{
		Version: uint8(word >> top3), Class: readClass(word >> draftClassShift),
		NegotiateInBFD: word&bit(6) != 0, Symmetric: word&bit(7) != 0, Integrity: word&bit(draftIntegrityBit) != 0,
	}
	c.BFD = b
	return tlv.ReadEach(fixAuthLength(r.Rest()), func(typ uint16, r *tlv.Reader) error {
		switch typ {
		case draftDiscriminator:
			b.Discriminator = bfd.Discriminator(r.Uint32())
		case draftTimers:
			b.Timers = readIntervals(r)
			b.Timers.DetectMult = uint8(r.Uint32() >> 24)
		case draftMEPID:
			c.Source = readMEPID(r)
		case draftAuth:
			b.Auth = readAuth(r)
		default:
			return skipUnknown(typ, r)
		}
		return nil
	})
}

// fixAuthLength returns the sub-TLVs with the authentication's length as 4.
// Section 3.2.1.4 gives it a length of 8 and draws four bytes, so a sender may or
// may not add four more. They are filler if they are zero or end the list, and
// otherwise start the next sub-TLV.
func fixAuthLength(subs []byte) []byte {
	const drawnLen = tlv.HeaderLen + 4
	lengthEight := []byte{0, draftAuth, 0, 8}
	for rest := subs; len(rest) >= drawnLen; {
		if bytes.HasPrefix(rest, lengthEight) {
			before, after := subs[:len(subs)-len(rest)], rest[drawnLen:]
			if len(after) == 4 || len(after) > 4 && binary.BigEndian.Uint32(after) == 0 {
				after = after[4:]
			}
			return slices.Concat(before, tlv.Append(nil, draftAuth, rest[tlv.HeaderLen:drawnLen]), after)
		}
		_, _, rest, _ = tlv.Next(rest) // an error leaves nothing, and is met again by the caller
	}
	return subs
}

func readDraftMeasurement(r *tlv.Reader) *Measurement {
	word := r.Uint32()
	return &Measurement{
		Version: uint8(word >> top3), ExcludeGACh: word&bit(3) != 0, QuerierCounter: word&bit(4) != 0,
		Class: *readClass(word), Interval: readDuration(r, time.Microsecond),
	}
}
