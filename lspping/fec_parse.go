package lspping

import (
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/lspoam/lspoam/mpls"
)

// ParseFECStack reads the text form of a FEC, or of several joined by "+", top
// first. Named fields may come in any order.
func ParseFECStack(s string) (FECStack, error) {
	var stack FECStack
	for text := range strings.SplitSeq(s, stackSeparator) {
		kind, body, _ := strings.Cut(strings.TrimSpace(text), ":")
		p := fecParser{body: body}
		stack = append(stack, p.fec(kind))
		if len(p.fields) > 0 {
			p.fail("there is no field %q", slices.Min(slices.Collect(maps.Keys(p.fields))))
		}
		if p.err != nil {
			return nil, fmt.Errorf("FEC %q: %w", text, p.err)
		}
	}
	return stack, nil
}

// A fecParser keeps its first error, and yields zero values after it.
type fecParser struct {
	body   string
	fields map[string]string // those not yet taken
	family int               // the bit length of the addresses so far
	err    error
}

func (p *fecParser) fec(kind string) FEC {
	switch kind {
	case "ldp":
		return LDP{p.prefix(p.body)}
	case "bgp":
		return BGP{p.prefix(p.body)}
	case "generic":
		return Generic{p.prefix(p.body)}
	case "nil":
		label, err := mpls.ParseLabel(p.body)
		p.err = err
		return Nil{label}
	case "entropy":
		label, err := mpls.ParseLabel(p.body)
		p.err = err
		return EntropyLabel{label}
	case "rsvp":
		return RSVP{p.addr("endpoint"), p.uint16("tunnel"), p.addr("ext"), p.addr("sender"), p.uint16("lsp")}
	case "vpn":
		return VPN{p.rd(), p.prefix(p.take("prefix"))}
	case "l2vpn":
		return L2VPN{p.rd(), p.uint16("src-ve"), p.uint16("dst-ve"), p.pwType()}
	case "pwid":
		return PWID{p.addr("src"), p.addr("dst"), p.uint32("id"), p.pwType()}
	case "genpw":
		return GeneralizedPW{p.addr("src"), p.addr("dst"), p.pwType(), p.attachment("agi"), p.attachment("saii"), p.attachment("taii")}
	case "static-lsp":
		return StaticLSP{p.node("src"), p.node("dst"), p.uint16("src-tunnel"), p.uint16("dst-tunnel"), p.uint16("lsp")}
	case "static-pw":
		return StaticPW{p.number("service", p.take("service"), 64), p.node("src"), p.node("dst"), p.uint32("src-ac"), p.uint32("dst-ac")}
	default:
		f := p.segment(kind)
		if f == nil {
			p.err = errors.New("it must start with ldp, bgp, generic, rsvp, vpn, l2vpn, pwid, genpw, static-lsp, static-pw, nil, entropy, " +
				"sr, sr-ospf, sr-isis, or one of those three with -adj; and a colon")
		}
		return f
	}
}

func (p *fecParser) fail(format string, args ...any) {
	if p.err == nil {
		p.err = fmt.Errorf(format, args...)
	}
}

func (p *fecParser) take(name string) string {
	if p.fields == nil {
		p.split()
	}
	value, ok := p.fields[name]
	if !ok {
		p.fail("the field %q is missing", name)
	}
	delete(p.fields, name)
	return value
}

func (p *fecParser) split() {
	p.fields = make(map[string]string)
	for field := range strings.SplitSeq(p.body, ",") {
		name, value, ok := strings.Cut(strings.TrimSpace(field), "=")
		if !ok {
			p.fail("%q is not NAME=VALUE", field)
		}
		if _, twice := p.fields[name]; twice {
			p.fail("the field %q is given twice", name)
		}
		p.fields[name] = value
	}
}

func (p *fecParser) number(name, text string, bits int) uint64 {
	n, err := strconv.ParseUint(text, 10, bits)
	if err != nil {
		p.fail("%s: %q is not a number from 0 to %d", name, text, uint64(math.MaxUint64)>>(64-bits))
	}
	return n
}

func (p *fecParser) uint16(name string) uint16 { return uint16(p.number(name, p.take(name), 16)) }
func (p *fecParser) uint32(name string) uint32 { return uint32(p.number(name, p.take(name), 32)) }
func (p *fecParser) pwType() PWType            { return PWType(p.number("type", p.take("type"), 15)) }

func (p *fecParser) addr(name string) netip.Addr {
	text := p.take(name)
	a, err := netip.ParseAddr(text)
	switch {
	case err != nil || a.Zone() != "":
		p.fail("%s: %q is not an IP address", name, text)
	case p.family != 0 && p.family != a.BitLen():
		p.fail("%s: IPv4 and IPv6 addresses are mixed", name)
	}
	p.family = a.BitLen()
	return a
}

func (p *fecParser) prefix(text string) netip.Prefix {
	prefix, err := netip.ParsePrefix(text)
	switch {
	case err != nil:
		p.fail("%q is not a prefix such as 192.0.2.2/32", text)
	case prefix != prefix.Masked():
		p.fail("%s has bits set beyond its length; write %s", prefix, prefix.Masked())
	}
	return prefix
}

func (p *fecParser) node(end string) mpls.Node {
	id, err := mpls.ParseNodeID(p.take(end))
	if err != nil {
		p.fail("%s: %w", end, err)
	}
	n := mpls.Node{ID: id}
	if _, ok := p.fields[end+"-global"]; ok {
		n.Global = mpls.GlobalID(p.uint32(end + "-global"))
	}
	return n
}

func (p *fecParser) attachment(name string) Attachment {
	typ, digits, ok := strings.Cut(p.take(name), ":")
	value, err := hex.DecodeString(digits)
	if !ok || err != nil || len(value) > math.MaxUint8 {
		p.fail("%s: write TYPE:HEX, with at most 255 bytes", name)
	}
	return Attachment{uint8(p.number(name, typ, 8)), string(value)}
}

func (p *fecParser) rd() RouteDistinguisher {
	text := p.take("rd")
	admin, assigned, ok := strings.Cut(text, ":")
	if !ok {
		digits, isHex := strings.CutPrefix(text, "0x")
		n, err := strconv.ParseUint(digits, 16, 64)
		if !isHex || err != nil {
			p.fail("rd: %q is not AS:NUMBER, ADDRESS:NUMBER or 0x and 16 digits", text)
		}
		return RouteDistinguisher(n)
	}
	if id, err := mpls.ParseNodeID(admin); err == nil && strings.Contains(admin, ".") {
		return RouteDistinguisher(rdAddress<<48 | uint64(id)<<16 | p.number("rd", assigned, 16))
	}
	as := p.number("rd", admin, 32)
	if as > math.MaxUint16 {
		return RouteDistinguisher(rdLongAS<<48 | as<<16 | p.number("rd", assigned, 16))
	}
	return RouteDistinguisher(rdShortAS<<48 | as<<32 | p.number("rd", assigned, 32))
}
