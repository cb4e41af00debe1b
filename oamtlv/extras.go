package oamtlv

import (
	"fmt"
	"math"
	"time"

	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/mpls/fault"
	"github.com/lspoam/lspoam/mpls/pm"
)

// The defaults of RFC 7759 sections 2.2.7 and 2.2.8.
const (
	DefaultLossInterval  = 100 * time.Millisecond
	DefaultDelayInterval = time.Second
	DefaultTestInterval  = 10 * time.Millisecond
)

// NoLossThreshold is a threshold that is never crossed. For delay, that is zero.
const NoLossThreshold = math.MaxUint32

// Extras are the terms of the functions beyond BFD. A function that is off is nil.
// For one that is on, the fields of both dialects are set and agree, so a user
// needs to know no dialect.
type Extras struct {
	Modes Modes
	// Loss serves throughput too.
	Loss, Delay *Measurement
	Fault       *FaultSignals
}

// DefaultFaults returns the terms of fault management when none are given.
func DefaultFaults() *FaultSignals {
	return &FaultSignals{Refresh: fault.MinRefresh, Enable: true, AIS: true, LDI: true, LKR: true, ExplicitClear: true}
}

// SetExtras gives c the sub-TLVs for e. It sets no flag.
func (c *Config) SetExtras(e Extras) {
	c.Modes, c.Loss, c.Delay, c.Fault = e.Modes, e.Loss, e.Delay, e.Fault
}

// Extras returns what c asks for in that dialect. A flag without its sub-TLV takes
// the defaults, and a sub-TLV without its flag is ignored.
func (c *Config) Extras(d Dialect) Extras {
	var e Extras
	if d == RFC7759 && c.Functions&(Loss|Delay|Throughput) != 0 {
		e.Modes = c.Modes
	}
	if c.Functions&(Loss|Throughput) != 0 {
		e.Loss = c.completed(d, c.Loss, DefaultLossInterval)
		if c.Functions&Loss == 0 {
			e.Loss.LossThreshold = NoLossThreshold
		}
		// The draft has no mode. To leave out the G-ACh is to count user traffic.
		if d == Draft01 && e.Loss.ExcludeGACh {
			e.Modes |= DirectLoss
		}
		e.Loss.ExcludeGACh = e.Modes&DirectLoss != 0
		if d == Draft01 {
			e.Loss.PerClass = !e.Loss.ExcludeGACh
		} else if !e.Loss.PerClass {
			e.Loss.Class = mpls.MaxTrafficClass // RFC 6374 section 4.2.7
		}
	}
	if c.Functions&Delay != 0 {
		e.Delay = c.completed(d, c.Delay, DefaultDelayInterval)
	}
	if c.Functions&Fault != 0 {
		e.Fault = completedFaults(d, c.Fault)
	}
	return e
}

func (c *Config) completed(d Dialect, given *Measurement, interval time.Duration) *Measurement {
	m := Measurement{Interval: interval, LossThreshold: NoLossThreshold, TimestampFormat: pm.PTP, PerClass: true, TestInterval: DefaultTestInterval}
	if given != nil {
		m = *given
	}
	switch {
	case d == Draft01:
		m.TimestampFormat, m.PerClass, m.Octets, m.TestInterval = pm.PTP, true, false, DefaultTestInterval
	case c.BFD != nil && c.BFD.Class != nil: // RFC 7759 names no other class
		m.Class = *c.BFD.Class
	default:
		m.Class = 0
	}
	return &m
}

func completedFaults(d Dialect, given *FaultSignals) *FaultSignals {
	if given == nil {
		return DefaultFaults()
	}
	f := *given
	if d == Draft01 {
		f.Enable, f.FromServer, f.SetRefresh = f.AIS || f.LDI || f.LKR, true, true
		return &f
	}
	if !f.AIS { // it was decoded, and E stands for all
		f.AIS, f.LDI, f.LKR, f.ExplicitClear = f.Enable, f.Enable, f.Enable, true
	}
	if !f.SetRefresh {
		f.Refresh = DefaultFaults().Refresh
	}
	return &f
}

// raisedTo lengthens each interval to that of a reply. It changes what e points to.
func (e Extras) raisedTo(reply *Config) Extras {
	e.Loss.raiseTo(reply.Loss)
	e.Delay.raiseTo(reply.Delay)
	if f := e.Fault; f != nil && reply.Fault != nil {
		f.Refresh = min(max(f.Refresh, reply.Fault.Refresh.Truncate(time.Second)), fault.MaxRefresh)
	}
	return e
}

func (m *Measurement) raiseTo(least *Measurement) {
	if m != nil && least != nil {
		m.Interval, m.TestInterval = max(m.Interval, least.Interval), max(m.TestInterval, least.TestInterval)
	}
}

func roundUp(d, unit time.Duration) time.Duration { return (d + unit - 1).Truncate(unit) }

func (n *negotiation) measurementFlags() *Refusal {
	r, e := n.request, &n.agreed.Extras
	onlyLoss, onlyDelay := e.Loss != nil && e.Delay == nil, e.Delay != nil && e.Loss == nil
	if onlyLoss && r.Loss == nil && r.Delay != nil || onlyDelay && r.Delay == nil && r.Loss != nil {
		return n.refuse(BadPMConfig, "the measurement sub-TLV contradicts the flags")
	}
	return nil
}

func (n *negotiation) delayMode() *Refusal {
	switch {
	case n.agreed.Delay == nil:
	case n.agreed.Modes&DirectDelay != 0:
		return n.refuse(UnsupportedDelayMode, "direct delay measurement is not supported")
	case !n.caps.Delay:
		return n.refuse(UnsupportedDelayMode, "delay measurement is not possible on this path")
	}
	return nil
}

func (n *negotiation) lossMode() *Refusal {
	switch direct := n.agreed.Modes&DirectLoss != 0; {
	case n.agreed.Loss == nil:
	case direct && !n.caps.DirectLoss:
		return n.refuse(UnsupportedLossMode, "direct loss measurement is not possible on this path")
	case !direct && !n.caps.InferredLoss:
		return n.refuse(UnsupportedLossMode, "inferred loss measurement is not possible on this path")
	}
	return nil
}

func (n *negotiation) otherModes() *Refusal {
	switch modes := n.agreed.Modes; {
	case modes&Dyadic != 0:
		return n.refuse(UnsupportedDyadic, "the dyadic mode is not supported")
	case modes&Loopback != 0:
		return n.refuse(UnsupportedLoopback, "the loopback mode is not supported")
	case modes&Combined != 0:
		return n.refuse(UnsupportedCombined, "the combined mode is not supported")
	}
	return nil
}

func (n *negotiation) measurement(m *Measurement) *Refusal {
	switch {
	case m == nil:
		return nil
	case !m.TimestampFormat.IsTime():
		return n.refuse(UnsupportedTimestampFormat, fmt.Sprintf("%v is not supported", m.TimestampFormat))
	case m.Version != 0, m.QuerierCounter:
		return n.refuse(BadPMConfig, "RFC 6374 has only version 0, and no querier context")
	}
	m.raiseTo(&Measurement{Interval: roundUp(n.caps.MinQueryInterval, time.Millisecond)})
	if n.dialect == RFC7759 { // the draft could not tell the ingress
		m.raiseTo(&Measurement{TestInterval: roundUp(max(n.caps.MinInterval, DefaultTestInterval), time.Millisecond)})
	}
	return nil
}

func (n *negotiation) faults() *Refusal {
	switch f := n.agreed.Fault; {
	case f == nil:
	case !n.caps.Fault:
		return n.refuse(UnsupportedFaultSignals, "fault management is not possible on this path")
	case f.CSF:
		return n.refuse(UnsupportedFaultSignals, "client signal failure is not supported")
	case f.Refresh > fault.MaxRefresh:
		return n.refuse(UnsupportedFaultSignals, fmt.Sprintf("a refresh timer is at most %v", fault.MaxRefresh))
	default:
		f.Refresh = roundUp(max(f.Refresh, fault.MinRefresh), time.Second)
	}
	return nil
}
