package config

import (
	"math"
	"time"

	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/mpls/fault"
	"github.com/lspoam/lspoam/mpls/pm"
	"github.com/lspoam/lspoam/oamtlv"
)

// MinQueryInterval is the shortest interval of proactive loss and delay queries.
const MinQueryInterval = 100 * time.Millisecond

// readFunctions reads a monitor's loss, throughput, delay and fault keys.
func readFunctions(m *mapping, mon *path.Monitor, p *path.Path) {
	loss, throughput, delay, faults := m.get("loss"), m.get("throughput"), m.get("delay"), m.get("fault")
	for _, f := range [...]struct {
		value
		flag oamtlv.Functions
		on   bool
	}{{loss, oamtlv.Loss, loss.isOn()}, {throughput, oamtlv.Throughput, throughput.flag()}, {delay, oamtlv.Delay, delay.isOn()}, {faults, oamtlv.Fault, faults.isOn()}} {
		switch {
		case !f.on:
			continue
		case mon.Dialect == oamtlv.RFC5884:
			f.fail("rfc5884 cannot ask for %v; use another dialect", f.flag)
		case mon.Reflector != 0:
			f.fail("a reflector runs nothing else")
		case f.flag != oamtlv.Fault && !p.HasChannel(), p.Out != nil && !p.SendsGACh():
			f.fail(needsChannel)
		}
		mon.Functions |= f.flag
	}
	if mon.Functions&(oamtlv.Loss|oamtlv.Throughput) != 0 {
		readLoss(loss.options(), throughput, mon, p)
	}
	if delay.isOn() {
		readDelay(delay.options(), mon)
	}
	if faults.isOn() {
		mon.Fault = readFault(faults.options(), mon)
	}
}

// isOn reports whether a function is switched on, by true or by a mapping of options.
func (v value) isOn() bool {
	_, isMapping := v.raw.(map[string]any)
	return isMapping || v.set && v.raw == nil || v.flag()
}

// options returns a function's keys. There are none if it is written as true or false.
func (v value) options() *mapping {
	fields, _ := v.raw.(map[string]any)
	return &mapping{value: v, fields: fields}
}

// millis reads a duration that RFC 7759 carries in milliseconds.
func (v value) millis(fallback, least time.Duration, d oamtlv.Dialect) time.Duration {
	given := v.duration(fallback, least, longestInterval)
	if d == oamtlv.RFC7759 && given%time.Millisecond != 0 {
		v.fail("rfc7759 carries it in whole milliseconds")
	}
	return given
}

func newMeasurement(m *mapping, byDefault time.Duration, mon *path.Monitor) *oamtlv.Measurement {
	measurement := &oamtlv.Measurement{
		Interval: m.get("interval").millis(byDefault, MinQueryInterval, mon.Dialect), TestInterval: oamtlv.DefaultTestInterval,
		TimestampFormat: pm.PTP, PerClass: true,
	}
	if class := readClass(m, mon.Class); class != nil {
		measurement.Class = *class
	}
	return measurement
}

func readLoss(m *mapping, throughput value, mon *path.Monitor, p *path.Path) {
	defer m.finish()
	mode, byDefault := m.get("mode"), "inferred"
	if throughput.flag() {
		byDefault = "direct"
	}
	loss := newMeasurement(m, oamtlv.DefaultLossInterval, mon)
	test, perClass, octets, class := m.get("test_interval"), m.get("per_class"), m.get("octets"), m.get("traffic_class")
	direct := choose(mode, byDefault, "inferred", "direct") == "direct"
	loss.TestInterval = test.millis(loss.TestInterval, loss.TestInterval, mon.Dialect)
	loss.PerClass, loss.Octets, loss.ExcludeGACh = perClass.flagOr(!direct || class.set), octets.flag(), direct
	loss.LossThreshold = uint32(m.get("threshold").number(oamtlv.NoLossThreshold, 0, math.MaxUint32-1))
	if !loss.PerClass {
		loss.Class = mpls.MaxTrafficClass
	}
	mon.Loss = loss

	for _, v := range [...]value{test, perClass, octets} {
		if v.set && mon.Dialect == oamtlv.Draft01 {
			v.fail("draft01 cannot carry it")
		}
	}
	switch {
	case !class.set:
	case direct && mon.Dialect == oamtlv.Draft01:
		class.fail("in draft01 the direct mode counts every class; use rfc7759, or the inferred mode")
	case !loss.PerClass:
		class.fail("with per_class: false every class is counted; remove one of the two keys")
	}
	if !direct {
		return
	}
	if test.set {
		test.fail("the direct mode sends no test messages")
	}
	if !mode.set {
		mode = throughput
	}
	if err := p.Countable(); err != nil {
		mode.fail("%v", err)
	}
	mon.Modes |= oamtlv.DirectLoss
}

func readDelay(m *mapping, mon *path.Monitor) {
	defer m.finish()
	mon.Delay = newMeasurement(m, oamtlv.DefaultDelayInterval, mon)
	mon.Delay.DelayThreshold = m.get("threshold").millis(0, time.Microsecond, mon.Dialect)
	mon.Modes |= oamtlv.DelayVariation
}

func readFault(m *mapping, mon *path.Monitor) *oamtlv.FaultSignals {
	defer m.finish()
	f, refresh := oamtlv.DefaultFaults(), m.get("refresh")
	f.Refresh = refresh.duration(f.Refresh, fault.MinRefresh, fault.MaxRefresh)
	if f.Refresh%time.Second != 0 {
		refresh.fail("it is in whole seconds")
	}
	f.LDI, f.ExplicitClear = m.get("ldi").flagOr(true), m.get("clearing").flagOr(true)
	f.SetRefresh, f.FromServer = true, true
	f.Class = readClass(m, mon.Class)
	if f.Class == nil && mon.Dialect == oamtlv.Draft01 {
		f.Class = new(mpls.MaxTrafficClass) // the draft always carries one
	}
	return f
}
