package config

import (
	"slices"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/path"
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
	sbfd := m.get("sbfd")
	mon.Reflector = parsed(sbfd, 0, ParseDiscriminator)
	readWithBFD(m.get("with_bfd"), mon, p)
	needsGACh := p.Section || mon.Independent || len(c.Node.Addresses) == 0
	onVCCV := readEncap(encap, dialect, sbfd.set, needsGACh || namesChannelType(m), mon, p)
	if onVCCV || sbfd.set {
		checkNoBootstrap(dialect, mon, cv, mode)
	} else {
		readDialect(dialect, mon, p)
	}
	if onVCCV {
		chooseCVType(firstSet(encap, sbfd, v), mon, p)
	}

	mon.Timers = readTimers(m)
	timers := m.get("timers")
	mon.TimersInPing = choose(timers, "bfd", "bfd", "ping") == "ping"
	mon.Key = c.readMonitorKey(m)
	mon.Class = readClass(m, nil)
	mon.Consequences = readConsequences(m)
	c.readForOlderRouters(m, mon, p)
	reply := m.get("reply_mode")
	mon.ReplyMode = readReplyMode(reply, mon.Encap, p)
	mon.VerifyInterval = readVerifyInterval(m.get("verify_interval"), mon)
	readFunctions(m, mon, p)
	readRouting(m, mon, p)
	checkConsequences(m, mon, p)

	provisioned := mon.Dialect == oamtlv.None
	switch {
	case onVCCV:
	case sbfd.set && (needsGACh || mon.Encap != oamtlv.UDP || p.IsPseudowire()):
		firstSet(encap, sbfd).fail("S-BFD runs on a pseudowire's vccv, and otherwise in udp, from node.address")
	case sbfd.set:
	case p.IsL2TP():
		firstSet(encap, dialect, cv, mode).fail("L2TPv3 carries only BFD and S-BFD, with encap vccv")
	case !provisioned && p.VCCV != nil && p.VCCV.CC != 0 && p.VCCV.LSPPing() != nil:
		dialect.fail("%v", p.VCCV.LSPPing())
	case mon.Encap == oamtlv.GACh && p.Out != nil && !p.SendsGACh():
		encap.fail("the G-ACh needs a control word or the GAL")
	case mon.Encap != oamtlv.GACh && needsGACh:
		encap.fail("a section, the independent mode and a node without an address each need gach")
	case mon.Encap != oamtlv.GACh && cv.flag() && !provisioned:
		encap.fail("cv needs gach, unless bootstrap is none")
	case provisioned && !p.HasChannel() && (mon.Encap != oamtlv.UDP || mon.Local == 0 || mon.Remote == 0):
		dialect.fail("with none, " + needsChannel + "; or, in udp, discriminator and remote_discriminator")
	case mon.Encap != oamtlv.GACh:
	case mon.Dialect == oamtlv.RFC5884:
		encap.fail("rfc5884 runs only over udp; for the G-ACh use rfc7759 or draft01")
	case p.In == nil:
		encap.fail("the G-ACh needs a bidirectional path; give this one an incoming label")
	case !provisioned && c.Node.Node.ID == 0 && c.Node.Addresses[0].IsValid():
		encap.fail("the G-ACh needs node.id, since node.address is not IPv4")
	}
	if cv.flag() && !p.IsL2TP() {
		c.checkCV(cv, mon, p)
	}
	switch {
	case mon.TimersInPing && (mon.Dialect == oamtlv.RFC5884 || mon.Dialect == oamtlv.None):
		timers.fail("%v cannot carry timers; use bfd, or another dialect", mon.Dialect)
	case mon.ReplyMode != lspping.ReplyNone || mon.Dialect == oamtlv.None:
	case mon.Channel == path.ChannelBFD:
		reply.fail("the egress learns of the channel from this end's first packet, which needs a reply")
	case mon.TimersInPing:
		timers.fail("timers cannot be agreed in LSP Ping without a reply")
	case mon.Functions != oamtlv.CC:
		reply.fail("%v cannot be agreed without a reply", mon.Functions&^oamtlv.CC)
	}
	return mon
}

// readRouting reads multipath, locate and reverse_path.
func readRouting(m *mapping, mon *path.Monitor, p *path.Path) {
	multipath, locate, reverse := m.get("multipath"), m.get("locate"), m.get("reverse_path")
	mon.Multipath, mon.Locate, mon.ReversePath = multipath.flag(), locate.flagOr(mon.Dialect != oamtlv.None), readFEC(reverse)
	const needsBootstrap = "it needs a bootstrap, and encap udp"
	inUDP := mon.Dialect != oamtlv.None && mon.Encap == oamtlv.UDP
	switch {
	case !mon.Multipath:
	case !inUDP, !canSteer(p):
		multipath.fail(needsBootstrap + " on an LSP, or on a pseudowire whose OAM has a flow label or an entropy label")
	case mon.Functions != oamtlv.CC:
		multipath.fail("%v would run once for each branch; use another path for that", mon.Functions&^oamtlv.CC)
	}
	if mon.Locate && mon.Dialect == oamtlv.None {
		locate.fail("it needs a bootstrap")
	}
	if reverse.set && !inUDP {
		reverse.fail(needsBootstrap)
	} else if reverse.set && mon.ReversePath.Bottom() == nil {
		reverse.fail("a Nil FEC names no path")
	}
}

// firstSet returns the first value that the config gives, or else the last value.
func firstSet(values ...value) value {
	if i := slices.IndexFunc(values, func(v value) bool { return v.set }); i >= 0 {
		return values[i]
	}
	return values[len(values)-1]
}

// readEncap sets the encapsulation, and reports whether it is vccv. In that case chooseCVType sets
// it again from the CV type.
func readEncap(v, dialect value, sbfd, needsGACh bool, mon *path.Monitor, p *path.Path) bool {
	byDefault, ofRFC6428 := oamtlv.UDP.String(), mon.Independent || mon.Functions&oamtlv.CV != 0
	switch {
	case sbfd && p.IsPseudowire(), p.VCCV != nil && !ofRFC6428 && (!dialect.set || dialect.is("none")):
		byDefault = "vccv"
	case ofRFC6428 || needsGACh:
		byDefault = oamtlv.GACh.String()
	}
	chosen := choose(v, byDefault, oamtlv.UDP.String(), oamtlv.GACh.String(), "vccv")
	mon.Encap = oamtlv.UDP
	if chosen == oamtlv.GACh.String() {
		mon.Encap = oamtlv.GACh
	}
	return chosen == "vccv"
}

// checkNoBootstrap refuses the keys that BFD for VCCV and S-BFD cannot use.
func checkNoBootstrap(dialect value, mon *path.Monitor, cv, mode value) {
	const not = "BFD for VCCV and S-BFD have "
	if dialect.set && !dialect.is("none") {
		dialect.fail(not + "no bootstrap")
	}
	if mon.Functions&oamtlv.CV != 0 {
		cv.fail(not + "no MEP-IDs; use encap gach")
	}
	if mon.Independent {
		mode.fail(not + "no independent mode; use encap gach")
	}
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

// readVerifyInterval reads the interval of the periodic ping. The independent mode needs a shorter
// one: its source never leaves Up, so only the ping can recreate a sink that the egress has lost.
func readVerifyInterval(v value, mon *path.Monitor) time.Duration {
	byDefault, sourceOfSink := time.Minute, mon.Independent && mon.Dialect != oamtlv.None
	if sourceOfSink {
		byDefault = 5 * time.Second
	}
	if !v.is("off") {
		return v.duration(byDefault, time.Second, 24*time.Hour)
	}
	if sourceOfSink {
		v.fail("the independent mode needs the ping, to bring back a sink that the egress has lost")
	}
	return 0
}

func (c *Config) checkCV(cv value, mon *path.Monitor, p *path.Path) {
	own, far := c.Node.MEPs(p, true)
	switch {
	case p.In != nil && !p.Ends(), mon.Local != 0 && !p.HasChannel():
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

// readClass reads the key traffic_class. The fallback may be nil.
func readClass(m *mapping, fallback *mpls.TrafficClass) *mpls.TrafficClass {
	if class := m.get("traffic_class"); class.set {
		return new(mpls.TrafficClass(class.number(0, 0, int64(mpls.MaxTrafficClass))))
	}
	return fallback
}

func readConsequences(m *mapping) path.Consequences {
	return path.Consequences{
		BlockOnLoss: m.get("block_on_loss").flag(), PeriodFails: m.get("period_fails").flag(), DegradeFails: m.get("degrade_fails").flag(),
	}
}

func checkConsequences(m *mapping, mon *path.Monitor, p *path.Path) {
	hasThreshold := mon.Loss != nil && mon.Loss.LossThreshold != oamtlv.NoLossThreshold || mon.Delay != nil && mon.Delay.DelayThreshold != 0
	if mon.DegradeFails && !hasThreshold {
		m.child("degrade_fails").fail("it needs loss.threshold or delay.threshold")
	}
	if mon.PeriodFails && !mon.TimersInPing {
		m.child("period_fails").fail("only timers that were agreed in LSP Ping can be wrong; set timers: ping")
	}
	if !mon.BlockOnLoss {
		return
	}
	if mon.Multipath {
		m.child("block_on_loss").fail("with multipath, one failed branch would block them all")
	} else if err := p.Blockable(); err != nil {
		m.child("block_on_loss").fail("%v", err)
	}
}
