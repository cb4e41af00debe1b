package decode

import (
	"fmt"
	"strings"

	"github.com/lspoam/lspoam/oamtlv"
)

// This file explains the OAM Functions TLV. A field is given only in the dialect that has it.

func functionsFields(d oamtlv.Dialect, b []byte) value {
	c, err := oamtlv.Decode(d, b)
	if err != nil {
		return unreadable(err, b)
	}
	g := group{{"dialect", named(d)}, {"functions", listOf(c.Functions.Names(), func(name string) value { return text(name) })}}
	if c.BFD != nil {
		g.add("bfd", bfdConfigFields(d, c.BFD))
	}
	if m := c.Source; m != nil {
		g.add("source_mep_id", row{{"node", named(m.Node)}, {"tunnel", number(m.Tunnel)}, {"lsp", number(m.LSP)}})
	}
	g.addList("measurement_modes", setBits(c.Modes, "combined", "loopback", "dyadic", "delay-variation", "direct-loss", "direct-delay"))
	if c.Loss != nil {
		g.add("loss", append(measurementFields(d, c.Loss), field{"threshold", number(c.Loss.LossThreshold)}))
	}
	if c.Delay != nil {
		g.add("delay", append(measurementFields(d, c.Delay), field{"threshold", duration(c.Delay.DelayThreshold)}))
	}
	if c.Fault != nil {
		g.add("fault", faultSignalFields(d, c.Fault))
	}
	return g
}

func bfdConfigFields(d oamtlv.Dialect, b *oamtlv.BFD) group {
	g := group{
		{"version", number(b.Version)}, {"negotiate_in_bfd", flag(b.NegotiateInBFD)},
		{"symmetric", flag(b.Symmetric)}, {"integrity", flag(b.Integrity)},
	}
	if d == oamtlv.RFC7759 {
		g = append(g, field{"gach", flag(b.GACh)}, field{"udp", flag(b.UDP)}, field{"bidirectional", flag(!b.Unidirectional)})
	}
	if b.Discriminator != 0 {
		g.add("discriminator", number(b.Discriminator))
	}
	if t := b.Timers; t != nil {
		timers := row{{"tx", duration(t.Tx)}, {"rx", duration(t.Rx)}, {"echo", duration(t.Echo)}}
		if d == oamtlv.Draft01 {
			timers = append(timers, field{"detect_mult", number(t.DetectMult)})
		}
		g.add("timers", timers)
	}
	if b.Auth != nil {
		g.add("authentication", row{{"type", named(b.Auth.Type)}, {"key_id", number(b.Auth.KeyID)}})
	}
	if b.Class != nil {
		g.add("class", number(*b.Class))
	}
	return g
}

func measurementFields(d oamtlv.Dialect, m *oamtlv.Measurement) group {
	if d == oamtlv.Draft01 {
		return group{
			{"version", number(m.Version)}, {"exclude_gach", flag(m.ExcludeGACh)}, {"querier_counter", flag(m.QuerierCounter)},
			{"class", number(m.Class)}, {"interval", duration(m.Interval)},
		}
	}
	return group{
		{"timestamp_format", named(m.TimestampFormat)}, {"per_class", flag(m.PerClass)}, {"octets", flag(m.Octets)},
		{"interval", duration(m.Interval)}, {"test_interval", duration(m.TestInterval)},
	}
}

func faultSignalFields(d oamtlv.Dialect, f *oamtlv.FaultSignals) group {
	g := group{{"enable", flag(f.Enable)}, {"from_server", flag(f.FromServer)}, {"set_refresh", flag(f.SetRefresh)}}
	if d == oamtlv.Draft01 {
		g = group{{"ais", flag(f.AIS)}, {"ldi", flag(f.LDI)}, {"lkr", flag(f.LKR)}, {"csf", flag(f.CSF)}, {"explicit_clear", flag(f.ExplicitClear)}}
	}
	g.add("refresh", duration(f.Refresh))
	if f.Class != nil {
		g.add("class", number(*f.Class))
	}
	return g
}

// describeFunctions says in one sentence what a TLV proposes.
func describeFunctions(d oamtlv.Dialect, c *oamtlv.Config) string {
	parts := []string{strings.Join(c.Functions.Names(), "+")}
	if b := c.BFD; b != nil {
		parts = append(parts, fmt.Sprint("discriminator ", b.Discriminator))
		if t := b.Timers; t != nil {
			parts = append(parts, fmt.Sprintf("tx %v, rx %v", t.Tx, t.Rx))
		}
		parts = append(parts, describeAuth(b.Integrity, b.Auth))
	}
	if m := c.Source; m != nil {
		parts = append(parts, fmt.Sprintf("MEP-ID %v::%d::%d", m.Node, m.Tunnel, m.LSP))
	}
	return strings.Join(append(parts, describeExtras(c.Extras(d))...), ", ")
}

func describeAuth(integrity bool, a *oamtlv.Auth) string {
	switch {
	case a != nil:
		return fmt.Sprintf("key %d (%v)", a.KeyID, a.Type)
	case integrity:
		return "integrity without a key"
	default:
		return "no authentication"
	}
}

func describeExtras(e oamtlv.Extras) (parts []string) {
	if e.Loss != nil {
		mode := "inferred"
		if e.Modes&oamtlv.DirectLoss != 0 {
			mode = "direct"
		}
		parts = append(parts, fmt.Sprintf("%s loss every %v", mode, e.Loss.Interval))
	}
	if e.Delay != nil {
		parts = append(parts, fmt.Sprint("delay every ", e.Delay.Interval))
	}
	if e.Fault != nil {
		parts = append(parts, fmt.Sprint("faults refreshed every ", e.Fault.Refresh))
	}
	return parts
}
