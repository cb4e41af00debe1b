package wiretest

import (
	"fmt"
	"strings"
)

// A Combination is a transport, a control channel type and a CV type.
type Combination struct {
	// Link is the link's key in a config: interface, udp, l2tp_udp or l2tp_ip.
	Link        string
	ControlWord bool
	CC, CV      string
	// header is worked out from RFC 5085 sections 5.1 and 6.1, RFC 7708 section 3 and
	// RFC 3931 section 4.1. It is empty if they forbid the control channel.
	header string
}

// Cookie is that of every L2TPv3 session in a Combination.
const Cookie = "0123456789abcdef"

// Combinations returns all there are, whether the RFCs allow them or not.
func Combinations() (all []Combination) {
	const routerAlert, gal, ach, l2tp = "00001eff ", " 0000df01", " 1000CHAN", "SESSION " + Cookie + " 8000CHAN"
	onMPLS := map[bool]map[string]string{
		true:  {"control-word": "LABELfff" + ach, "router-alert": routerAlert + "LABELfff" + ach, "ttl": "LABELf01" + ach},
		false: {"gal": "LABELeff" + gal + ach, "router-alert": routerAlert + "LABELfff", "ttl": "LABELf01"},
	}
	headers := map[string]map[bool]map[string]string{
		"interface": onMPLS, "udp": onMPLS, "l2tp_udp": {true: {"control-word": "00030000 " + l2tp}}, "l2tp_ip": {true: {"control-word": l2tp}},
	}
	for _, link := range []string{"interface", "udp", "l2tp_udp", "l2tp_ip"} {
		for _, controlWord := range []bool{true, false} {
			for _, cc := range []string{"control-word", "router-alert", "ttl", "gal"} {
				for _, cv := range []string{"bfd-udp", "bfd-udp-status", "bfd-ach", "bfd-ach-status", "sbfd-udp", "sbfd-ach"} {
					all = append(all, Combination{link, controlWord, cc, cv, headers[link][controlWord][cc]})
				}
			}
		}
	}
	return all
}

func (c Combination) String() string {
	return fmt.Sprintf("%s-%s-%s-%s", c.Link, map[bool]string{true: "cw", false: "nocw"}[c.ControlWord], c.CC, c.CV)
}

// Allowed adds the rule that without IP there must be a channel type (RFC 5885 section 3.3).
func (c Combination) Allowed() bool {
	return c.header != "" && (c.HasIP() || strings.Contains(c.header, "CHAN"))
}

// HasIP reports whether the CV type has IP and UDP headers.
func (c Combination) HasIP() bool { return strings.Contains(c.CV, "udp") }

// IsSBFD reports whether the CV type is Seamless BFD.
func (c Combination) IsSBFD() bool { return strings.HasPrefix(c.CV, "sbfd") }

// IsL2TP reports whether the transport is L2TPv3.
func (c Combination) IsL2TP() bool { return strings.HasPrefix(c.Link, "l2tp") }

// Header spells all that precedes IP or BFD, under a label or a session ID.
func (c Combination) Header(id int, ipv6 bool) string {
	channel := "0021"
	switch {
	case !c.HasIP():
		channel = map[bool]string{false: "0007", true: "0008"}[c.IsSBFD()]
	case ipv6:
		channel = "0057"
	}
	return strings.NewReplacer("LABEL", fmt.Sprintf("%05x", id), "SESSION", fmt.Sprintf("%08x", id), "CHAN", channel).Replace(c.header)
}

// Keys returns a path's keys in YAML, but for its name and what runs on it. The link
// is named as its key is. ends holds the FEC's src and dst.
func (c Combination) Keys(ends, nextHop string, in, out int) string {
	keys := fmt.Sprintf("fec: 'pwid:%s,id=%d,type=5', in: {label: %d}, out: {link: %s, next_hop: '%s', labels: [%d]}", ends, min(in, out), in, c.Link, nextHop, out)
	if c.IsL2TP() {
		keys = fmt.Sprintf("fec: l2tp, in: {session: %d, cookie: '%s'}, out: {link: %s, next_hop: '%s', session: %d, cookie: '%[2]s'}", in, Cookie, c.Link, nextHop, out)
	}
	return keys + fmt.Sprintf(", vccv: {control_word: %v, cc: %s, cv: %s}", c.ControlWord, c.CC, c.CV)
}
