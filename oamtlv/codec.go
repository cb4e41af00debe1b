package oamtlv

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/tlv"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

// Every error from Decode wraps one of these, which stand for return codes 1 and 2.
var (
	ErrMalformed     = errors.New("malformed OAM Functions TLV")
	ErrNotUnderstood = errors.New("unknown mandatory sub-TLV in the OAM Functions TLV")
)

// Encode returns c as the TLV of that dialect. It fails if a function or a value
// does not fit the dialect, or if BFD has no Version.
func Encode(d Dialect, c *Config) (lspping.RawTLV, error) {
	var w writer
	var typ lspping.TLVType
	switch d {
	case Draft01:
		typ = TypeDraft01
		w.draft(c)
	case RFC7759:
		typ = TypeRFC7759
		w.rfc(c)
	default:
		w.err = errors.New("it has no OAM Functions TLV")
	}
	if w.err != nil {
		return lspping.RawTLV{}, fmt.Errorf("%v: %w", d, w.err)
	}
	return lspping.RawTLV{Type: typ, Value: w.b}, nil
}

// Decode reads the value of the TLV of that dialect. Of a sub-TLV that is
// repeated, the last counts.
func Decode(d Dialect, value []byte) (*Config, error) {
	var c Config
	var err error
	switch d {
	case Draft01:
		err = c.readDraft(value)
	case RFC7759:
		err = c.readRFC(value)
	default:
		err = fmt.Errorf("%v has none", d)
	}
	switch {
	case err == nil:
		return &c, nil
	case errors.Is(err, ErrNotUnderstood):
		return nil, err
	default:
		return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
}

// Find returns the first TLV of that dialect in m.
func Find(d Dialect, m *lspping.Message) (lspping.RawTLV, bool) {
	for _, t := range m.TLVs {
		raw, ok := t.(lspping.RawTLV)
		if ok && (d == Draft01 && raw.Type == TypeDraft01 || d == RFC7759 && raw.Type == TypeRFC7759) {
			return raw, true
		}
	}
	return lspping.RawTLV{}, false
}

// bit is a flag in a word, numbered from the left as the figures do.
func bit(n int) uint32 { return 1 << (31 - n) }

func flag(n int, set bool) uint32 {
	if set {
		return bit(n)
	}
	return 0
}

// top3 is the shift of a three-bit field at the start of a word.
const top3 = 29

// A writer keeps its first error.
type writer struct {
	b   []byte
	err error
}

func (w *writer) fail(format string, args ...any) {
	if w.err == nil {
		w.err = fmt.Errorf(format, args...)
	}
}

func (w *writer) word(v uint32) { w.b = binary.BigEndian.AppendUint32(w.b, v) }

func (w *writer) sub(typ uint16, body func()) {
	outer := w.b
	w.b = nil
	body()
	w.b = tlv.Append(outer, typ, w.b)
}

func (w *writer) functions(f Functions, order []Functions) {
	var word uint32
	for n, function := range order {
		word |= flag(n, f&function != 0)
		f &^= function
	}
	if f != 0 {
		w.fail("it has no flag for %v", cmp.Or(f.String(), "an unknown function"))
	}
	w.word(word)
}

func (w *writer) threeBits(name string, v uint8) uint32 {
	if v > 7 {
		w.fail("the %s %d does not fit three bits", name, v)
	}
	return uint32(v)
}

func (w *writer) bfdVersion(b *BFD) uint32 {
	if b.Version == 0 {
		w.fail("BFD has no Version; set it to bfd.Version")
	}
	return w.threeBits("version", b.Version)
}

func (w *writer) class(c *mpls.TrafficClass) uint32 {
	if c == nil {
		return 0
	}
	return w.threeBits("traffic class", uint8(*c))
}

func (w *writer) units(d, unit time.Duration, most uint32) uint32 {
	if d < 0 || d%unit != 0 || d/unit > time.Duration(most) {
		w.fail("%v is not a multiple of %v up to %v", d, unit, time.Duration(most)*unit)
	}
	return uint32(d / unit)
}

func (w *writer) duration(d, unit time.Duration) { w.word(w.units(d, unit, math.MaxUint32)) }

func (w *writer) intervals(t *Timers) {
	for _, d := range [...]time.Duration{t.Tx, t.Rx, t.Echo} {
		w.duration(d, time.Microsecond)
	}
}

func (w *writer) auth(a *Auth) { w.word(uint32(a.Type)<<24 | uint32(a.KeyID)<<16) }

func (w *writer) mepID(m *MEPID) {
	w.word(uint32(m.Node))
	w.word(uint32(m.Tunnel)<<16 | uint32(m.LSP))
}

func readFunctions(word uint32, order []Functions) Functions {
	var f Functions
	for n, function := range order {
		if word&bit(n) != 0 {
			f |= function
		}
	}
	return f
}

func readDuration(r *tlv.Reader, unit time.Duration) time.Duration {
	return time.Duration(r.Uint32()) * unit
}

func readIntervals(r *tlv.Reader) *Timers {
	return &Timers{
		Tx:   readDuration(r, time.Microsecond),
		Rx:   readDuration(r, time.Microsecond),
		Echo: readDuration(r, time.Microsecond),
	}
}

func readAuth(r *tlv.Reader) *Auth {
	word := r.Uint32()
	return &Auth{Type: bfd.AuthType(word >> 24), KeyID: bfd.KeyID(word >> 16)}
}

func readMEPID(r *tlv.Reader) *MEPID {
	return &MEPID{Node: mpls.NodeID(r.Uint32()), Tunnel: r.Uint16(), LSP: r.Uint16()}
}

func readClass(bits uint32) *mpls.TrafficClass {
	c := mpls.TrafficClass(bits) & mpls.MaxTrafficClass
	return &c
}

func skipUnknown(typ uint16, r *tlv.Reader) error {
	r.Rest()
	if tlv.Mandatory(typ) {
		return fmt.Errorf("%w: type %d", ErrNotUnderstood, typ)
	}
	return nil
}

var errNoFlags = errors.New("it is too short for its flags")
