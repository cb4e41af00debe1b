package config

import (
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/path"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

func (c *Config) readMonitor(v value, p *path.Path) *path.Monitor {
	m := v.mapping()
	defer m.finish()
	mon := &path.Monitor{}
	dialect, encap := m.get("bootstrap"), m.get("encap")
	mon.Encap = choose(encap, oamtlv.UDP, oamtlv.UDP, oamtlv.GACh)
	switch choose(dialect, "auto", "auto", "rfc7759", "draft01", "rfc5884", "none") {
	case "auto":
		mon.Dialect, mon.MayFallBack = oamtlv.RFC7759, mon.Encap == oamtlv.UDP
	case "rfc7759":
		mon.Dialect = oamtlv.RFC7759
	case "draft01":
		mon.Dialect = oamtlv.Draft01
	case "rfc5884":
		mon.Dialect = oamtlv.RFC5884
	default:
		dialect.fail(notYet + "; every session is bootstrapped")
	}
	mon.Timers = readTimers(m)
	timers := m.get("timers")
	mon.TimersInPing = choose(timers, "bfd", "bfd", "ping") == "ping"
	mon.Key = c.readMonitorKey(m)
	if class := m.get("traffic_class"); class.set {
		mon.Class = new(mpls.TrafficClass(class.number(0, 0, int64(mpls.MaxTrafficClass))))
	}
	mon.ReplyMode = readReplyMode(m.get("reply_mode"), mon.Encap, p)
	if verify := m.get("verify_interval"); verify.raw != "off" {
		mon.VerifyInterval = verify.duration(time.Minute, time.Second, 24*time.Hour)
	}
	if cv := m.get("cv"); cv.flag() {
		cv.fail(notYet + "; it runs continuity checks only")
	}
	if mode := m.get("mode"); choose(mode, "coordinated", "coordinated", "independent") != "coordinated" {
		mode.fail(notYet + "; it runs the coordinated mode only")
	}

	switch {
	case mon.Encap != oamtlv.GACh:
	case mon.Dialect == oamtlv.RFC5884:
		encap.fail("rfc5884 runs only over udp; for the G-ACh use rfc7759 or draft01")
	case p.In == nil:
		encap.fail("the G-ACh needs a bidirectional path; give this one an incoming label")
	case c.Node.Node.ID == 0 && c.Node.Addresses[0].IsValid():
		encap.fail("the G-ACh needs node.id, since node.address is not IPv4")
	}
	switch {
	case !mon.TimersInPing:
	case mon.Dialect == oamtlv.RFC5884:
		timers.fail("rfc5884 cannot carry timers; use bfd, or another dialect")
	case mon.ReplyMode == lspping.ReplyNone:
		timers.fail("timers cannot be agreed in LSP Ping without a reply")
	}
	return mon
}

func readTimers(m *mapping) bfd.Timers {
	both, tx, rx := m.get("interval"), m.get("tx_interval"), m.get("rx_interval")
	switch {
	case both.set && (tx.set || rx.set):
		both.fail("give either interval, or tx_interval and rx_interval")
	case tx.set && !rx.set:
		rx.fail("it is missing; it goes with tx_interval")
	case rx.set && !tx.set:
		tx.fail("it is missing; it goes with rx_interval")
	}
	interval := both.interval(100 * time.Millisecond)
	return bfd.Timers{DesiredMinTx: tx.interval(interval), RequiredMinRx: rx.interval(interval), DetectMult: m.get("multiplier").detectMult()}
}

func (c *Config) readMonitorKey(m *mapping) *bfd.Key {
	key, integrity := m.get("key"), m.get("integrity")
	if integrity.flag() && !key.set { // a real key gives integrity too
		return bfd.IntegrityKey()
	}
	return c.key(key)
}

func readReplyMode(v value, encap oamtlv.Encap, p *path.Path) lspping.ReplyMode {
	if encap == oamtlv.GACh {
		return choose(v, lspping.ReplyControlChannel, lspping.ReplyControlChannel, lspping.ReplyNone)
	}
	mode := choose(v, lspping.ReplyUDP, lspping.ReplyUDP, lspping.ReplyRouterAlert, lspping.ReplyControlChannel, lspping.ReplyNone)
	if mode == lspping.ReplyControlChannel && p.In == nil {
		v.fail("the control channel needs a bidirectional path; give this one an incoming label")
	}
	return mode
}
