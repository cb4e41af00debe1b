package config

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/oamtlv"
)

// This file reads the keys for routers that cannot bootstrap, or predate the RFCs.

func (c *Config) readForOlderRouters(m *mapping, mon *path.Monitor, p *path.Path) {
	local, remote := m.get("discriminator"), m.get("remote_discriminator")
	mon.Local, mon.Remote = parsed(local, 0, ParseDiscriminator), parsed(remote, 0, ParseDiscriminator)
	switch given := firstSet(local, remote); {
	case !given.set:
	case mon.Dialect != oamtlv.None:
		given.fail("LSP Ping agrees the discriminators; set bootstrap: none")
	case mon.Reflector != 0, mon.Independent:
		given.fail("it is for one BFD session in the coordinated mode, without sbfd")
	}
	readChannel(m.get("channel"), mon, p)
	c.readReturnAddress(m.get("return_address"), mon, p)
}

func (c *Config) readReturnAddress(v value, mon *path.Monitor, p *path.Path) {
	mon.ReturnAddress = parsed(v, netip.Addr{}, parseUnicast)
	_, hasSource := c.Node.Address(mon.ReturnAddress.Is6())
	switch {
	case !v.set:
	case p.Out != nil:
		v.fail("the packets go along the path's out; remove one of the two")
	case mon.Local == 0 || mon.Remote == 0 || mon.Encap != oamtlv.UDP || mon.Channel != path.ChannelCC || p.IsPseudowire():
		v.fail("it is for an LSP with bootstrap: none, discriminator and remote_discriminator, in plain udp")
	case !hasSource:
		v.fail("the node has no address of that IP version")
	}
}

// readChannel turns the encapsulation into udp for the channel ip, since that is what LSP Ping agrees.
func readChannel(v value, mon *path.Monitor, p *path.Path) {
	mon.Channel = parsed(v, path.ChannelCC, parseChannel)
	switch {
	case !v.set:
	case mon.Channel != path.ChannelIP && mon.Encap != oamtlv.GACh:
		v.fail("it needs encap gach")
	case mon.Channel == path.ChannelCC:
	case p.IsPseudowire():
		v.fail("on a pseudowire, vccv chooses that")
	case mon.Functions&oamtlv.CV != 0, mon.Reflector != 0:
		v.fail("it carries only BFD's continuity check, without cv or sbfd")
	case mon.Channel == path.ChannelIP && (mon.Dialect == oamtlv.Draft01 || mon.Independent || p.Section):
		v.fail("draft01, the independent mode and a section have no IP on the G-ACh")
	case mon.Channel == path.ChannelIP:
		mon.Encap = oamtlv.UDP
	}
}

func isRSVP(fecs lspping.FECStack) bool {
	_, ok := fecs.Bottom().(lspping.RSVP)
	return ok
}

// parseChannel takes a channel type in any base, since a YAML or JSON tool may rewrite 0x0007 as 7.
func parseChannel(s string) (path.Channel, error) {
	switch decimal(strings.ToLower(s)) {
	case decimal(path.ChannelCC.String()):
		return path.ChannelCC, nil
	case decimal(path.ChannelBFD.String()):
		return path.ChannelBFD, nil
	case path.ChannelIP.String():
		return path.ChannelIP, nil
	default:
		return 0, fmt.Errorf("%q is no channel of BFD; write 0x0022, 0x0007 or ip", s)
	}
}

// A FarEnd is what the routers with those addresses need. A zero field leaves the node's own setting.
type FarEnd struct {
	Prefix     netip.Prefix
	ReturnPort uint16
	EchoForm   EchoForm
	// InnerTTL is the IP TTL of BFD packets and echo requests under the labels.
	InnerTTL uint8
}

// An EchoForm is the IP header that echo requests have.
type EchoForm string

// Forms of an echo request.
const (
	// WithRouterAlert goes to an address in 127/8, which IPv6 maps.
	WithRouterAlert EchoForm = "rfc8029"
	// WithoutRouterAlert goes to ::1 in IPv6.
	WithoutRouterAlert EchoForm = "rfc9570"
)

func readFarEnds(v value) (all []FarEnd) {
	for _, v := range v.list() {
		m := v.mapping()
		address := m.required("address")
		f := FarEnd{
			Prefix: address.prefix(), ReturnPort: readReturnPort(m, 0),
			EchoForm: readEchoForm(m, ""), InnerTTL: uint8(m.get("inner_ttl").number(0, 1, math.MaxUint8)),
		}
		if slices.ContainsFunc(all, func(other FarEnd) bool { return other.Prefix == f.Prefix }) {
			address.fail("it is in the list twice")
		}
		m.finish()
		all = append(all, f)
	}
	return all
}

func readReturnPort(m *mapping, fallback uint16) uint16 {
	return choose(m.get("return_port"), fallback, bfd.PortMultihop, bfd.PortSingleHop)
}

func readEchoForm(m *mapping, fallback EchoForm) EchoForm {
	return choose(m.get("echo_form"), fallback, WithRouterAlert, WithoutRouterAlert)
}

// Toward returns the settings for the router with that address, which need not be valid. Its
// ReturnPort is zero unless far_ends gives one.
func (n *Node) Toward(address netip.Addr) (best FarEnd) {
	for _, f := range n.FarEnds {
		if f.Prefix.Contains(address) && f.Prefix.Bits() > best.Prefix.Bits() {
			best = f
		}
	}
	best.EchoForm, best.InnerTTL = cmp.Or(best.EchoForm, n.EchoForm), cmp.Or(best.InnerTTL, 1)
	return best
}

// namesChannelType reports whether a monitor has a channel that implies encap gach.
func namesChannelType(m *mapping) bool {
	text, given := m.fields["channel"].(string)
	return given && !strings.EqualFold(text, path.ChannelIP.String())
}
