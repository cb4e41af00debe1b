// Package route decides which headers an OAM message gets, and by which port it
// leaves.
package route

import (
	"cmp"
	"fmt"
	"net/netip"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

// Routed holds the ports from which messages to one IP version are routed.
type Routed struct{ Echo, BFD *loop.Port }

// A Router knows a node's ports.
type Router struct {
	Node   *config.Node
	Links  map[string]*loop.Port
	Routed map[netip.Addr]Routed // by the node's address
	// Reflects says that port 7784 is open.
	Reflects bool

	Interfaces *link.Interfaces
	// Beneath names the interface of each Ethernet link.
	Beneath map[string]string
	// Sender returns the port that sends to peers by an interface, or nil.
	Sender func(ipv6 bool, via link.Interface) *loop.Port
	// VRFs has each VRF that a config has named, by the name of its device.
	VRFs map[string]*VRF
	// Initiators has the ports that send S-BFD to peers, and receive the answers.
	Initiators map[LocalAddress]*loop.Port
}

// A LocalAddress is one of this host's, with the name of its VRF.
type LocalAddress struct {
	VRF     string
	Address netip.Addr
}

// Adjacency returns how a peer is reached at present.
func (r *Router) Adjacency(p *path.Peer) (a loop.Adjacency) {
	if p.IsReflector() {
		port := r.Initiators[LocalAddress{p.VRF, p.Local}]
		return loop.Adjacency{Port: port, VRF: port.VRF}
	}
	if p.VRF != "" {
		return r.adjacencyInVRF(p)
	}
	if !p.Multihop {
		a.Via = r.Interfaces.Find(p.Interface, p.Local)
	}
	if p.Multihop || a.Via.Index != 0 {
		a.Port = r.Sender(p.Address.Is6(), a.Via)
	}
	return a
}

// Obstacle says what is wrong with the interface that a path leaves by, if anything.
func (r *Router) Obstacle(p *path.Path) string {
	var name string
	var address netip.Addr
	switch {
	case p.Peer != nil && p.Peer.VRF != "":
		return r.obstacleInVRF(p.Peer)
	case p.Peer != nil && !p.Peer.Multihop:
		name, address = p.Peer.Interface, p.Peer.Local
	case p.Out != nil && r.Beneath[p.Out.Link] != "":
		name = r.Beneath[p.Out.Link]
	default:
		return ""
	}
	switch iface := r.Interfaces.Find(name, address); {
	case iface.Up:
		return ""
	case iface.Index != 0:
		return fmt.Sprintf("the interface %s is down, or has no carrier", cmp.Or(name, r.Interfaces.Holding[address], "lo"))
	case name == "" && r.Interfaces.AnyVRFHas(address):
		return fmt.Sprintf("no interface in the default VRF has the address %v", address)
	case name == "":
		return fmt.Sprintf("no interface has the address %v", address)
	default:
		return "there is no interface " + name
	}
}

// BFD returns the route of control packets along a path (RFC 5884 section 7,
// RFC 6428 section 3.4). far is the address of the router at its other end, if that is known.
func (r *Router) BFD(f *path.Flow, c path.Channel, far netip.Addr) loop.Route {
	switch {
	case f.Source.IsValid():
		h := inUDP(f, f.Port, bfd.PortSingleHop, r.Node.Toward(far).InnerTTL)
		h.Channel = aroundIP(f, c)
		return r.along(cmp.Or(f.Via, f.Path), f.Class, h)
	case c == path.ChannelBFD:
		return r.Channel(f.Path, f.Class, mpls.ChannelBFD)
	default:
		return r.Channel(f.Path, f.Class, mpls.ChannelCC)
	}
}

// aroundIP returns the channel type that a flow's IP packets have, or zero for none.
func aroundIP(f *path.Flow, c path.Channel) mpls.Channel {
	switch {
	case c != path.ChannelIP:
		return 0
	case f.Source.Is6():
		return mpls.ChannelIPv6
	default:
		return mpls.ChannelIPv4
	}
}

// VCCV returns the route of BFD on a pseudowire (RFC 5885 section 3.2).
func (r *Router) VCCV(f *path.Flow) loop.Route {
	if !f.Source.IsValid() {
		return r.Channel(f.Path, f.Class, mpls.ChannelBFD)
	}
	return r.along(f.Path, f.Class, inUDP(f, f.Port, bfd.PortSingleHop, 255))
}

// SBFD returns the route of an initiator's packets (RFC 7885 section 2.3, RFC 7881
// section 5.1). On an LSP, their answers are routed to the socket of routed BFD.
func (r *Router) SBFD(f *path.Flow) loop.Route {
	switch {
	case !f.Source.IsValid():
		return r.Channel(f.Path, f.Class, mpls.ChannelSBFD)
	case f.Path.IsPseudowire():
		return r.along(f.Path, f.Class, inUDP(f, f.Port, bfd.PortSeamless, 255))
	default:
		return r.along(f.Path, f.Class, inUDP(f, r.Routed[f.Source].BFD.Link.Port(), bfd.PortSeamless, 1))
	}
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
func (r *Router) Request(f *path.Flow) loop.Route {
	h := frame.Headers{Channel: mpls.ChannelEcho}
	if dst := f.Destination(); dst.IsValid() {
		far := r.Node.Toward(r.Node.FarAddress(f.Path))
		if far.EchoForm == config.WithoutRouterAlert && dst.Is6() && !f.Steered {
			dst = netip.IPv6Loopback()
		}
		h = frame.Headers{
			Src: netip.AddrPortFrom(f.Source, lspping.Port), Dst: netip.AddrPortFrom(dst, lspping.Port),
			TTL: far.InnerTTL, TOS: link.NetworkControl, RouterAlert: far.EchoForm != config.WithoutRouterAlert,
		}
		if m := f.Path.Monitor; m != nil {
			h.Channel = aroundIP(f, m.Channel)
		}
	}
	h.Entropy = f.EntropyLabel()
	label(&h, f.Path, f.Class)
	if f.TTL != 0 && len(h.Labels) > 0 {
		h.SetTopTTL(f.TTL)
	}
	return r.framed(f.Path, &h)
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
	h := frame.Headers{Channel: request.Channel, Framing: request.Framing}
	if request.HasIP() {
		h.Src, h.Dst, h.TTL, h.TOS = netip.AddrPortFrom(source, lspping.Port), request.Src, 255, tos
	}
	return r.along(back, path.DefaultClass, h), true
}

// Out returns the route of a path's outgoing side, without its template.
func (r *Router) Out(p *path.Path) loop.Route {
	return loop.Route{Port: r.Links[p.Out.Link], To: p.Out.NextHop, MAC: p.Out.MAC}
}

func (r *Router) along(p *path.Path, class mpls.TrafficClass, h frame.Headers) loop.Route {
	label(&h, p, class)
	return r.framed(p, &h)
}

func (r *Router) framed(p *path.Path, h *frame.Headers) loop.Route {
	route := r.Out(p)
	route.Template = frame.NewTemplate(h)
	return route
}

// Send sends one echo message at once.
func Send(r loop.Route, m *lspping.Message, o link.Options) error {
	message, err := m.Append(nil)
	if err != nil {
		return err
	}
	return r.Send(message, o)
}

func inUDP(f *path.Flow, from, to uint16, ttl uint8) frame.Headers {
	return frame.Headers{Src: netip.AddrPortFrom(f.Source, from), Dst: netip.AddrPortFrom(f.Destination(), to), TTL: ttl, TOS: link.NetworkControl, Entropy: f.Label()}
}
