package totals

import (
	"fmt"
	"time"
)

// A scale is a length of period.
type scale struct {
	prefix string // of its files
	length time.Duration
	recent int // how many periods are kept beside the current one
}

var (
	quarters = &scale{"15m-", 15 * time.Minute, 96}
	days     = &scale{"24h-", 24 * time.Hour, 7}
	scales   = [...]*scale{quarters, days}
)

const startLayout = "20060102T1504Z"

type period struct {
	*scale
	unix int64 // its start
}

// at returns the period that holds t. Truncate aligns to UTC in any time zone.
func (s *scale) at(t time.Time) period { return period{s, t.Truncate(s.length).Unix()} }

// kept returns the recent periods and the current one, oldest first.
func (s *scale) kept(now time.Time) []period {
	all := make([]period, s.recent+1)
	for i := range all {
		all[i] = s.at(now.Add(-time.Duration(s.recent-i) * s.length))
	}
	return all
}

func (p period) start() time.Time { return time.Unix(p.unix, 0).UTC() }

func (p period) elapsed(now time.Time) time.Duration { return min(now.Sub(p.start()), p.length) }

// file returns a name that sorts by time.
func (p period) file() string { return fmt.Sprint(p.prefix, p.start().Format(startLayout)) }
