package config

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/lspoam/lspoam/internal/frame"
	"github.com/lspoam/lspoam/internal/path"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

// maxLabels leaves room for a GAL.
const maxLabels = frame.MaxLabels - 1

func (c *Config) readPath(v value) *path.Path {
	m := v.mapping()
	p := &path.Path{Name: m.required("name").name()}
	fec := m.required("fec")
	p.FEC = parsed(fec, nil, lspping.ParseFECStack)
	if len(p.FEC) > maxLabels {
		fec.fail("a stack has at most %d FECs", maxLabels)
	}
	in, out, monitor := m.get("in"), m.get("out"), m.get("monitor")
	if in.set {
		p.In = c.readIn(in)
	}
	if out.set {
		p.Out = c.readOut(out)
	}
	switch {
	case monitor.set && !out.set:
		out.fail("it is missing; a monitored path needs a link and a next hop to send to")
	case !in.set && !out.set:
		in.fail("a path needs in, out or both")
	}
	if (in.set || monitor.set) && p.FEC.Bottom() == nil {
		fec.fail("a Nil FEC alone can only be pinged")
	}
	if monitor.set {
		p.Monitor = c.readMonitor(monitor, p)
	}
	m.refuse("reflect")
	m.finish()
	return p
}

func (c *Config) readIn(v value) *path.In {
	m := v.mapping()
	defer m.finish()
	label := m.required("label")
	in := &path.In{Label: parsed(label, mpls.MinLabel, parseLabel), Key: c.key(m.get("key"))}
	if in.Label == mpls.RouterAlert {
		label.fail("the Router Alert label cannot be bound to a FEC")
	}
	return in
}

func parseLabel(s string) (mpls.Label, error) {
	l, err := mpls.ParseLabel(strings.ToLower(s))
	if err == nil && l > mpls.ImplicitNull && l < mpls.MinLabel {
		err = fmt.Errorf("the label %d is reserved; labels start at %d", l, mpls.MinLabel)
	}
	return l, err
}

func (c *Config) readOut(v value) *path.Out {
	m := v.mapping()
	defer m.finish()
	link := c.link(m.required("link"))
	nextHop := m.required("next_hop")
	out := &path.Out{Link: link.Name, NextHop: parsed(nextHop, netip.AddrPort{}, parseEndpoint)}
	switch {
	case out.NextHop.Addr().IsUnspecified():
		nextHop.fail("%v is not a unicast IP address", out.NextHop.Addr())
	case link.Interface != "" && out.NextHop.Port() != 0:
		nextHop.fail("%s is an Ethernet link, on which a next hop has no port", link.Name)
	case link.UDP.IsValid() && link.UDP.Addr().Is4() != out.NextHop.Addr().Is4():
		nextHop.fail("its IP version is not that of the link %s", link.Name)
	case link.UDP.IsValid():
		out.NextHop = withDefaultPort(out.NextHop)
	}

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
