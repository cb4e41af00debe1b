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
	dialect, encap, cv, mode := m.get("bootstrap"), m.get("encap"), m.get("cv"), m.get("mode")
	mon := &path.Monitor{Functions: oamtlv.CC, Independent: choose(mode, "coordinated", "coordinated", "independent") == "independent"}
	if cv.flag() {
		mon.Functions |= oamtlv.CV
	}
	onlyGACh := p.Section || mon.Independent || len(c.Node.Addresses) == 0
	if mon.Encap = oamtlv.UDP; onlyGACh || cv.flag() {
		mon.Encap = oamtlv.GACh
	}
	mon.Encap = choose(encap, mon.Encap, oamtlv.UDP, oamtlv.GACh)
	readDialect(dialect, mon, p)

	mon.Timers = readTimers(m)
	timers := m.get("timers")
	mon.TimersInPing = choose(timers, "bfd", "bfd", "ping") == "ping"
	mon.Key = c.readMonitorKey(m)
	if class := m.get("traffic_class"); class.set {
		mon.Class = new(mpls.TrafficClass(class.number(0, 0, int64(mpls.MaxTrafficClass))))
	}
	reply := m.get("reply_mode")
	mon.ReplyMode = readReplyMode(reply, mon.Encap, p)
	mon.VerifyInterval = readVerifyInterval(m.get("verify_interval"), mon)
	readExtras(m, mon, p)

	switch provisioned := mon.Dialect == oamtlv.None; {
	case mon.Encap != oamtlv.GACh && onlyGACh:
		encap.fail("a section, the independent mode and a node without an address each need gach")
	case mon.Encap != oamtlv.GACh && cv.flag() && !provisioned:
		encap.fail("cv needs gach, unless bootstrap is none")
	case provisioned && !p.HasChannel():
		dialect.fail("with none, " + needsChannel)
	case mon.Encap != oamtlv.GACh:
	case mon.Dialect == oamtlv.RFC5884:
		encap.fail("rfc5884 runs only over udp; for the G-ACh use rfc7759 or draft01")
	case p.In == nil:
		encap.fail("the G-ACh needs a bidirectional path; give this one an incoming label")
	case !provisioned && c.Node.Node.ID == 0 && c.Node.Addresses[0].IsValid():
		encap.fail("the G-ACh needs node.id, since node.address is not IPv4")
	}
	if cv.flag() {
		c.checkCV(cv, mon, p)
	}
	switch {
	case mon.TimersInPing && (mon.Dialect == oamtlv.RFC5884 || mon.Dialect == oamtlv.None):
		timers.fail("%v cannot carry timers; use bfd, or another dialect", mon.Dialect)
	case mon.ReplyMode != lspping.ReplyNone || mon.Dialect == oamtlv.None:
	case mon.TimersInPing:
		timers.fail("timers cannot be agreed in LSP Ping without a reply")
	case mon.Functions != oamtlv.CC:
		reply.fail("%v cannot be agreed without a reply", mon.Functions&^oamtlv.CC)
	}
	return mon
}

func readDialect(v value, mon *path.Monitor, p *path.Path) {
	switch {
	case p.Section:
		if v.set && !v.is("none") {
			v.fail("a section has no FEC to bootstrap with; use none")
		}
	case choose(v, "auto", "auto", "rfc7759", "draft01", "rfc5884", "none") == "auto":
		mon.Dialect, mon.MayFallBack = oamtlv.RFC7759, mon.Encap == oamtlv.UDP
	default:
		mon.Dialect = choose(v, oamtlv.None, oamtlv.None, oamtlv.RFC7759, oamtlv.Draft01, oamtlv.RFC5884)
	}
}

// readVerifyInterval pings a source's path more often. It never leaves Up, so only
// the ping brings back a sink that the egress has lost.
func readVerifyInterval(v value, mon *path.Monitor) time.Duration {
	usual, sourceOfSink := time.Minute, mon.Independent && mon.Dialect != oamtlv.None
	if sourceOfSink {
		usual = 5 * time.Second
	}
	if !v.is("off") {
		return v.duration(usual, time.Second, 24*time.Hour)
	}
	if sourceOfSink {
		v.fail("the independent mode needs the ping, to bring back a sink that the egress has lost")
	}
	return 0
}

func (c *Config) checkCV(cv value, mon *path.Monitor, p *path.Path) {
	switch own, far := c.Node.MEPs(p, true); {
	case p.In != nil && !p.Ends():
		cv.fail(needsChannel)
	case mon.Dialect == oamtlv.None && mon.Encap == oamtlv.GACh && (own == nil || far == nil):
		cv.fail("neither the FEC nor a bootstrap gives the MEP-IDs; set the path's mep_id and remote_mep_id")
	}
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
