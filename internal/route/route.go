// Package route decides which headers an OAM message gets, and by which port it
// leaves.
package route

import (
	"math/rand/v2"
	"net/netip"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/frame"
	"github.com/lspoam/lspoam/internal/link"
	"github.com/lspoam/lspoam/internal/loop"
	"github.com/lspoam/lspoam/internal/path"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

// DefaultClass is the traffic class when none is configured or agreed.
const DefaultClass = mpls.MaxTrafficClass

// Routed holds the ports from which messages to one IP version are routed.
type Routed struct{ Echo, BFD *loop.Port }

// A Router knows a node's ports.
type Router struct {
	Node   *config.Node
	Links  map[string]*loop.Port
	Routed map[netip.Addr]Routed // by the node's address
}

// A Flow is what stays the same in all that is sent along a path for one
// purpose, so that it all takes the same equal-cost branch where possible.
type Flow struct {
	Path  *path.Path
	Class mpls.TrafficClass
	// Source is the node's address, or not valid for the G-ACh without IP.
	Source netip.Addr

	host [3]byte // within 127/8
	port uint16
}

// NewFlow picks the random parts that RFC 5884 section 7 asks for.
func NewFlow(p *path.Path, source netip.Addr, class *mpls.TrafficClass, random *rand.Rand) Flow {
	host := 1 + random.Uint32N(1<<24-2) // neither the network's address nor its broadcast
	f := Flow{
		Path: p, Source: source, host: [3]byte{byte(host >> 16), byte(host >> 8), byte(host)},
		port: uint16(link.FirstDynamicPort + random.IntN(1<<16-link.FirstDynamicPort)),
	}
	f.SetClass(class)
	return f
}

// SetClass sets the flow's traffic class, to the default if class is nil.
func (f *Flow) SetClass(class *mpls.TrafficClass) {
	if f.Class = DefaultClass; class != nil {
		f.Class = *class
	}
}

func (f *Flow) loopback() netip.Addr {
	a := netip.AddrFrom4([4]byte{127, f.host[0], f.host[1], f.host[2]})
	if f.Source.Is6() {
		return netip.AddrFrom16(a.As16())
	}
	return a
}

// BFD returns the route of control packets along a path (RFC 5884 section 7,
// RFC 6428 section 3.4).
func (r *Router) BFD(f *Flow) loop.Route {
	if !f.Source.IsValid() {
		return r.Channel(f.Path, f.Class, mpls.ChannelCC)
	}
	return r.along(f.Path, f.Class, frame.Headers{
		Src: netip.AddrPortFrom(f.Source, f.port), Dst: netip.AddrPortFrom(f.loopback(), bfd.PortSingleHop),
		TTL: 1, TOS: link.NetworkControl,
	})
}

// Channel returns the route of messages on a path's G-ACh, without IP.
func (r *Router) Channel(p *path.Path, class mpls.TrafficClass, c mpls.Channel) loop.Route {
	return r.along(p, class, frame.Headers{Channel: c})
}

// RoutedBFD returns the route of control packets that follow the routing table.
func (r *Router) RoutedBFD(source netip.Addr, to netip.AddrPort) loop.Route {
	return loop.Route{Port: r.Routed[source].BFD, To: to, Template: frame.Routed(frame.RoutedBFD)}
}

// Request returns the route of an echo request (RFC 8029 section 4.3, RFC 6426
// section 3.3).
func (r *Router) Request(f *Flow) loop.Route {
	if !f.Source.IsValid() {
		return r.Channel(f.Path, f.Class, mpls.ChannelEcho)
	}
	dst := f.loopback()
	if r.Node.RFC9570 && dst.Is6() {
		dst = netip.IPv6Loopback()
	}
	return r.along(f.Path, f.Class, frame.Headers{
		Src: netip.AddrPortFrom(f.Source, lspping.Port), Dst: netip.AddrPortFrom(dst, lspping.Port),
		TTL: 1, TOS: link.NetworkControl, RouterAlert: !r.Node.RFC9570,
	})
}

// Reply returns the route of the reply to a request that came with those headers
// (RFC 8029 section 4.5, RFC 6426 section 3), if there is one. back is the path
// whose outgoing side leads to the sender, or nil.
func (r *Router) Reply(request *frame.Headers, mode lspping.ReplyMode, back *path.Path, tos uint8) (loop.Route, bool) {
	source, hasSource := r.Node.Address(request.Src.Addr().Is6())
	switch {
	case request.HasIP() && !hasSource:
		return loop.Route{}, false
	case mode != lspping.ReplyControlChannel:
		return loop.Route{Port: r.Routed[source].Echo, To: request.Src, Template: frame.Routed(frame.RoutedEcho)}, request.HasIP()
	case back == nil || back.Out == nil:
		return loop.Route{}, false
	}
	h := frame.Headers{Channel: request.Channel}
	if request.HasIP() {
		h.Src, h.Dst, h.TTL, h.TOS = netip.AddrPortFrom(source, lspping.Port), request.Src, 255, tos
	}
	return r.along(back, DefaultClass, h), true
}

// along puts a path's labels above h.
func (r *Router) along(p *path.Path, class mpls.TrafficClass, h frame.Headers) loop.Route {
	labels := p.Out.Labels
	if len(labels) == 0 && h.Channel == 0 && p.Out.NextHop.Port() != 0 {
		labels = []mpls.Label{mpls.ExplicitNull} // MPLS-in-UDP cannot carry bare IP
	}
	for _, l := range labels {
		h.Labels = append(h.Labels, mpls.Entry{Label: l, Class: class, TTL: 255})
	}
	if len(labels) > 0 {
		bottom := &h.Labels[len(labels)-1]
		if bottom.Label == mpls.ExplicitNull && h.Src.Addr().Is6() {
			bottom.Label = mpls.ExplicitNullIPv6
		}
		if len(labels) > 1 && h.Channel == 0 && p.IsService() {
			bottom.TTL = 1
		}
	}
	h.GALClass = class
	return loop.Route{Port: r.Links[p.Out.Link], To: p.Out.NextHop, MAC: p.Out.MAC, Template: frame.NewTemplate(&h)}
}

// Send sends one echo message at once.
func Send(r loop.Route, m *lspping.Message, o link.Options) error {
	message, err := m.Append(nil)
	if err != nil {
		return err
	}
	return r.Send(message, o)
}
