package pm

import (
	"fmt"
	"time"
)

// A Format is a timestamp format (section 3.4).
type Format uint8

// The formats that hold a time.
const (
	NTP Format = 2
	PTP Format = 3
)

func (f Format) String() string {
	switch f {
	case NTP:
		return "NTP"
	case PTP:
		return "PTP"
	default:
		return fmt.Sprintf("timestamp format %d", uint8(f))
	}
}

// IsTime reports whether the format is NTP or PTP.
func (f Format) IsTime() bool { return f == NTP || f == PTP }

// A Timestamp is 32 bits of seconds, and 32 bits that depend on its Format.
type Timestamp uint64

const secondsFrom1900To1970 = 2208988800

// A Clock converts between times and timestamps whose format IsTime.
type Clock struct {
	// TAI is how far PTP's time scale is ahead of UTC.
	TAI time.Duration
}

// Stamp returns t as a timestamp.
func (c Clock) Stamp(f Format, t time.Time) Timestamp {
	if f == NTP {
		// Rounded up, so that Time gives the same nanosecond back.
		fraction := (uint64(t.Nanosecond())<<32 + uint64(time.Second) - 1) / uint64(time.Second)
		return Timestamp(uint64(t.Unix()+secondsFrom1900To1970)<<32 | fraction)
	}
	t = t.Add(c.TAI)
	return Timestamp(uint64(t.Unix())<<32 | uint64(t.Nanosecond()))
}

// Time returns the time of a timestamp. Its seconds wrap, so of the times that it
// may stand for, the result is the closest to near.
func (c Clock) Time(f Format, s Timestamp, near time.Time) time.Time {
	near = time.Unix(near.Unix(), 0)
	seconds, rest := int32(s>>32-c.Stamp(f, near)>>32), uint64(uint32(s))
	if f == NTP {
		rest = rest * uint64(time.Second) >> 32
	}
	return near.Add(time.Duration(seconds)*time.Second + time.Duration(rest))
}
