package decode

import (
	"fmt"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/oamlayers"
)

// A control is a BFD or S-BFD control packet.
type control struct {
	*oamlayers.BFD
	showPassword bool
}

func (c control) protocol() protocol {
	if c.Seamless {
		return protocolSBFD
	}
	return protocolBFD
}

func (c control) has(f bfd.Flags) bool { return c.Packet.Flags&f != 0 }

// isReflection tells an S-BFD answer from a request (RFC 7880 section 7.2.2).
func (c control) isReflection() bool { return c.Seamless && !c.has(bfd.Demand) }

func (c control) fields() group {
	p := c.Packet
	if p == (bfd.Packet{}) {
		return nil
	}
	g := group{
		{"version", number(c.Contents[0] >> 5)}, {"length", number(c.Contents[3])},
		{"state", named(p.State)}, {"diagnostic", named(p.Diag)},
		{"flags", setBits(p.Flags, "multipoint", "demand", "authentication", "control-plane-independent", "final", "poll")},
		{"detect_mult", number(p.DetectMult)}, {"my_discriminator", number(p.My)}, {"your_discriminator", number(p.Your)},
		{"desired_min_tx", duration(p.DesiredMinTx)}, {"required_min_rx", duration(p.RequiredMinRx)},
		{"required_min_echo_rx", duration(p.RequiredMinEchoRx)},
	}
	if c.Auth != nil {
		g.add("authentication", c.authFields())
	}
	if c.Source != nil {
		g.add("source_mep_id", named(c.Source))
	}
	return g
}

func (c control) authFields() group {
	a := c.Auth
	g := group{{"type", named(a.Type)}, {"key_id", number(a.KeyID)}}
	switch {
	case a.Digest != nil:
		g = append(g, field{"sequence", number(a.Sequence)}, field{"digest", opaque(a.Digest)})
	case a.Type == bfd.SimplePassword && c.showPassword:
		g.add("password", text(a.Password()))
	case a.Type == bfd.SimplePassword:
		g.add("password_hidden", flag(true))
	}
	return g
}

func (c control) summary() summary {
	p := c.Packet
	s := summary{topic: "bfd", headline: c.headline()}
	s.add("discriminators", fmt.Sprintf("my discriminator %v, your %v", p.My, p.Your))
	timers := fmt.Sprintf("tx %v, rx %v, multiplier %d", p.DesiredMinTx, p.RequiredMinRx, p.DetectMult)
	if p.RequiredMinEchoRx != 0 {
		timers += fmt.Sprint(", echo rx ", p.RequiredMinEchoRx)
	}
	s.add("timers", timers)
	if c.Auth != nil {
		s.add("authentication", c.Auth.String())
	} else {
		s.add("authentication", "")
	}
	if c.Source != nil {
		s.add("mep", "CV from MEP-ID "+c.Source.String())
	}
	return s
}

func (c control) headline() string {
	name := "BFD"
	if c.isReflection() {
		name = "S-BFD answer,"
	} else if c.Seamless {
		name = "S-BFD request,"
	}
	headline := name + " " + c.Packet.State.String()
	if c.Packet.Diag != bfd.DiagNone {
		headline += " (" + c.Packet.Diag.String() + ")"
	}
	if c.has(bfd.Poll) {
		headline += ", Poll"
	}
	if c.has(bfd.Final) {
		headline += ", Final"
	}
	if c.has(bfd.Demand) && !c.Seamless {
		headline += ", Demand"
	}
	return headline
}

func (c control) identity(r *route) identity {
	my, your := uint64(c.Packet.My), uint64(c.Packet.Your)
	switch {
	case c.isReflection(): // its own discriminator is the same for every initiator
		return identity{receiver: receiverKeys(r, initiatorKey, your)}
	case c.Seamless:
		return identity{sender: []key{{initiatorKey, r.from(), my}}, claims: []key{{initiatorKey, anyNode, my}}}
	}
	id := identity{sender: []key{{discriminatorKey, r.from(), my}}, discriminator: c.Packet.My}
	id.claimDiscriminator(r, c.Packet.My)
	if your != 0 {
		id.receiver = receiverKeys(r, discriminatorKey, your)
	}
	return id
}
