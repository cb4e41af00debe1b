package config

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

// maxLabels leaves room for a GAL.
const maxLabels = path.MaxLabels - 1

const needsChannel = "it needs a bidirectional path with an incoming label that is not null, and on a pseudowire a control word or the GAL"

func (c *Config) readPath(v value) *path.Path {
	m := v.mapping()
	p := &path.Path{Name: m.required("name").name()}
	fec, in, out, monitor := m.required("fec"), m.get("in"), m.get("out"), m.get("monitor")
	isL2TP := fec.is(path.L2TPFEC)
	if !fec.is(path.SectionFEC) && !isL2TP {
		p.FEC = readFEC(fec)
	}
	if in.set {
		p.In = c.readIn(in, out.set, isL2TP)
	}
	if out.set {
		p.Out = c.readOut(out, isL2TP)
	}
	switch {
	case fec.is(path.SectionFEC):
		makeSection(p, in, out)
	case isL2TP:
		makeL2TP(p, in, out)
	case monitor.set && !out.set && (!in.set || !monitor.has("return_address")):
		out.fail("it is missing; a monitored path needs a link and a next hop to send to")
	case !in.set && !out.set:
		in.fail("a path needs in, out or both")
	case (in.set || monitor.set) && p.FEC.Bottom() == nil:
		fec.fail("a Nil FEC alone can only be pinged")
	}
	p.MEP, p.RemoteMEP = readMEP(m.get("mep_id"), p), readMEP(m.get("remote_mep_id"), p)
	if p.In != nil && p.In.AnyLSPID && !isRSVP(p.Incoming()) {
		in.child("any_lsp_id").fail("it is for an rsvp FEC")
	}
	p.Server = m.get("server").name()
	p.Transit = readTransit(m.get("transit"), p, monitor.set)
	p.VCCV = c.readVCCV(m.get("vccv"), p)
	checkEntropy(in, out, p)
	p.Reflect = c.readReflect(m.get("reflect"), p)
	if monitor.set {
		p.Monitor = c.readMonitor(monitor, p)
	}
	p.Block = c.readBlock(m.get("block"), p)
	m.finish()
	return p
}

func readFEC(v value) lspping.FECStack {
	stack := parsed(v, nil, inAnyCase(lspping.ParseFECStack))
	if len(stack) > maxLabels {
		v.fail("a stack has at most %d FECs", maxLabels)
	}
	return stack
}

func makeSection(p *path.Path, in, out value) {
	switch {
	case !out.set:
		out.fail("it is missing; a section needs its link and a next hop")
		p.Out = &path.Out{}
	case len(p.Out.Labels) > 0:
		out.child("labels").fail("a section has no labels; for an SPME, give its static-lsp FEC")
	case in.set:
		in.fail("a section has no incoming label")
	}
	p.Section, p.FEC, p.In = true, lspping.FECStack{lspping.Nil{Label: mpls.ImplicitNull}}, &path.In{Label: mpls.ImplicitNull}
}

func readTransit(v value, p *path.Path, monitored bool) *bool {
	switch {
	case !v.set:
		return nil
	case !v.flag():
	case p.Out == nil || !p.Ends() || p.Section:
		v.fail("it needs out, and an incoming label that is not null")
	case monitored:
		v.fail("a session starts at a path's ingress; add another path, with out and monitor")
	}
	return new(v.flag())
}

func readMEP(v value, p *path.Path) mpls.MEPID {
	id := parsed(v, nil, inAnyCase(mpls.ParseMEPID))
	if _, ofSection := id.(mpls.SectionMEPID); id != nil && ofSection != p.Section {
		v.fail("a section, and nothing else, has a MEP-ID such as section:0::192.0.2.1::1")
	}
	return id
}

func (c *Config) readBlock(v value, p *path.Path) bool {
	onEthernet := func(l Link) bool { return l.Interface != "" && (p.Out == nil || l.Name == p.Out.Link) }
	switch {
	case !v.flag():
		return false
	case !p.HasChannel():
		v.fail(needsChannel)
	case !slices.ContainsFunc(c.Links, onEthernet):
		v.fail("no user traffic passes a udp link; it needs an interface link")
	case p.Monitor != nil && p.Monitor.Functions&oamtlv.CV == 0:
		v.fail("only connectivity verification finds what to block; set monitor.cv")
	}
	return true
}

func (c *Config) readIn(v value, hasOut, isL2TP bool) *path.In {
	m := v.mapping()
	defer m.finish()
	session := readL2TPSession(m, isL2TP)
	if isL2TP {
		return &path.In{L2TP: session}
	}
	label, fec := m.required("label"), m.get("fec")
	in := &path.In{Label: parsed(label, mpls.MinLabel, parseLabel), Key: c.key(m.get("key")), FEC: readFEC(fec)}
	in.AnyLSPID, in.FlowLabel = m.get("any_lsp_id").flag(), m.get("flow_label").flag()
	if in.Label == mpls.RouterAlert {
		label.fail("the Router Alert label cannot be bound to a FEC")
	}
	if fec.set && (!hasOut || in.FEC.Bottom() == nil) {
		fec.fail("it is for the incoming LSP of a path that also has out")
	}
	return in
}

func parseLabel(s string) (mpls.Label, error) {
	l, err := mpls.ParseLabel(strings.ToLower(decimal(s)))
	if err == nil && l > mpls.ImplicitNull && l < mpls.MinLabel {
		err = fmt.Errorf("the label %d is reserved; labels start at %d", l, mpls.MinLabel)
	}
	return l, err
}

func (c *Config) readOut(v value, isL2TP bool) *path.Out {
	m := v.mapping()
	defer m.finish()
	name := m.required("link")
	link := c.link(name)
	out := &path.Out{Link: link.Name}
	readNextHop(m.required("next_hop"), &link, out)
	out.L2TP = readL2TPSession(m, isL2TP)
	if link.Name != "" && isL2TP == (link.Protocol == MPLS) {
		name.fail("a path whose fec is l2tp, and no other, takes an l2tp_udp or l2tp_ip link")
	}
	if isL2TP {
		out.L2TP.OverUDP = link.Protocol == L2TPOverUDP
		return out
	}

	out.EntropyLabel, out.FlowLabel = m.get("entropy_label").flag(), m.get("flow_label").flag()
	labels := m.get("labels")
	for _, v := range labels.list() {
		if l := parsed(v, mpls.MinLabel, parseLabel); l != mpls.ImplicitNull {
			out.Labels = append(out.Labels, l)
		}
	}
	if len(out.Labels) > maxLabels {
		labels.fail("a stack has at most %d labels", maxLabels)
	}
	return out
}

func readNextHop(v value, link *Link, out *path.Out) {
	text, _ := v.raw.(string)
	if mac, _ := net.ParseMAC(text); len(mac) == len(out.MAC) {
		out.MAC = path.MAC(mac)
		if link.Local.IsValid() {
			v.fail("%s is no Ethernet link, so a next hop on it is IP or IP:PORT", link.Name)
		}
		return
	}
	out.NextHop = parsed(v, netip.AddrPort{}, parseEndpoint)
	if link.Local.IsValid() {
		out.NextHop = readEndpoint(v, link.Protocol)
	}
	switch {
	case out.NextHop.Addr().IsUnspecified():
		v.fail("%v is not a unicast IP address", out.NextHop.Addr())
	case link.Interface != "" && out.NextHop.Port() != 0:
		v.fail("%s is an Ethernet link, on which a next hop has no port", link.Name)
	case link.Local.IsValid() && link.Local.Addr().Is4() != out.NextHop.Addr().Is4():
		v.fail("its IP version is not that of the link %s", link.Name)
	}
}
