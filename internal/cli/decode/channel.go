package decode

import (
	"fmt"

	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/mpls/fault"
)

// This file explains the messages that have no session identifier. Their path ties them to a
// session.

type faultMessage fault.Message

func (faultMessage) protocol() protocol         { return protocolFault }
func (faultMessage) identity(r *route) identity { return pathIdentity(r) }

func (m faultMessage) fields() group {
	if m.Type == 0 {
		return nil
	}
	g := group{{"type", named(m.Type)}, {"link_down", flag(m.LinkDown)}, {"removed", flag(m.Removed)}, {"refresh", duration(m.Refresh)}}
	if m.Interface != (mpls.IFID{}) {
		g.add("interface", named(m.Interface))
	}
	if m.Global != 0 {
		g.add("global_id", number(m.Global))
	}
	return g
}

func (m faultMessage) summary() summary {
	s := summary{topic: topic(m.Type.String()), headline: m.Type.String()}
	if m.LinkDown {
		s.headline += ", link down"
	}
	if m.Removed {
		s.headline += ", cleared"
	}
	detail := fmt.Sprint("refresh ", m.Refresh)
	if m.Interface != (mpls.IFID{}) {
		detail += fmt.Sprint(", interface ", m.Interface)
	}
	s.add(s.topic+" detail", detail)
	return s
}

// An icmpMessage is the type and code of a VCCV ping (RFC 5085 section 5.2.1).
type icmpMessage string

func (icmpMessage) protocol() protocol         { return protocolICMP }
func (icmpMessage) identity(r *route) identity { return pathIdentity(r) }
func (m icmpMessage) fields() group            { return group{{"type", text(m)}} }
func (m icmpMessage) summary() summary         { return summary{topic: "icmp", headline: "ICMP " + string(m)} }

// An otherMessage is in an associated channel, and of no protocol that is known here.
type otherMessage mpls.Channel

func (otherMessage) protocol() protocol         { return protocolOther }
func (otherMessage) identity(r *route) identity { return pathIdentity(r) }
func (otherMessage) fields() group              { return nil }

func (m otherMessage) summary() summary {
	headline := "unknown message in " + mpls.Channel(m).String()
	return summary{topic: topic(headline), headline: headline}
}
