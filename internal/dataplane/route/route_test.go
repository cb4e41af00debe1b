package route

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

var own4, own6 = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8::1")

func newRouter() *Router {
	r := &Router{
		Node:    new(config.Node),
		Links:   map[string]*loop.Port{"core": {Name: "core"}},
		Routed:  map[netip.Addr]Routed{own4: {Echo: new(loop.Port)}},
		Beneath: map[string]string{"core": "eth0", "spare": "eth1", "gone": "eth2"},
		Interfaces: &link.Interfaces{
			Named: map[string]link.Interface{"eth0": {Index: 2, Up: true}, "eth1": {Index: 3}},
		},
	}
	r.Node.Addresses = []netip.Addr{own4}
	return r
}

func lsp(nextHop string, labels ...mpls.Label) *path.Path {
	return &path.Path{FEC: lspping.FECStack{lspping.LDP{}}, Out: &path.Out{Link: "core", NextHop: netip.MustParseAddrPort(nextHop), Labels: labels}}
}

// headersOf parses a frame that the route would send.
func headersOf(t *testing.T, r loop.Route) frame.Headers {
	t.Helper()
	var parsed frame.Parsed
	if reason := parsed.Parse(&frame.Frame{Data: r.Template.Fill(make([]byte, 32)), Protocol: r.Template.Protocol()}); reason != drop.None {
		t.Fatal(reason)
	}
	return parsed.Headers
}

func TestBFDGoesToLoopbackWithTTL1OrOnTheGACh(t *testing.T) {
	r, p := newRouter(), lsp("10.0.0.2:0", 100, 200)
	flow := &path.Flow{Path: p, Source: own4, Class: 5, Entropy: path.Entropy{Port: 50000}}
	route, stack := r.BFD(flow, path.ChannelCC, netip.Addr{}), mpls.Stack{{Label: 100, Class: 5, TTL: 255}, {Label: 200, Class: 5, TTL: 255}}
	h := headersOf(t, route)
	if route.Port != r.Links["core"] || route.To != p.Out.NextHop || !slices.Equal(h.Labels, stack) ||
		h.Src != netip.AddrPortFrom(own4, 50000) || !h.Dst.Addr().IsLoopback() || h.Dst.Port() != bfd.PortSingleHop || h.TTL != 1 {
		t.Errorf("in UDP: %+v", h)
	}
	if h := headersOf(t, r.BFD(&path.Flow{Path: p}, path.ChannelCC, netip.Addr{})); h.Channel != mpls.ChannelCC || h.HasIP() {
		t.Errorf("on the G-ACh: %+v", h)
	}
}

func TestPathWithoutLabelsGetsExplicitNullOnlyInUDP(t *testing.T) {
	for _, c := range []struct {
		nextHop string
		source  netip.Addr
		want    mpls.Stack
	}{
		{"10.0.0.2:0", own4, nil},
		{"10.0.0.2:6635", own4, mpls.Stack{{Label: mpls.ExplicitNull, TTL: 255}}},
		{"10.0.0.2:6635", own6, mpls.Stack{{Label: mpls.ExplicitNullIPv6, TTL: 255}}},
	} {
		if h := headersOf(t, newRouter().Request(&path.Flow{Path: lsp(c.nextHop), Source: c.source})); !slices.Equal(h.Labels, c.want) {
			t.Errorf("%+v: %v", c, h.Labels)
		}
	}
}

func TestRequestFollowsRFC9570OnlyWhenConfigured(t *testing.T) {
	for _, rfc9570 := range []bool{false, true} {
		r := newRouter()
		r.Node.EchoForm = map[bool]config.EchoForm{false: config.WithRouterAlert, true: config.WithoutRouterAlert}[rfc9570]
		route := r.Request(&path.Flow{Path: lsp("10.0.0.2:0", 100, 200), Source: own6, TTL: 3})
		const nextHeaderAt, hopByHop = 2*4 + 6, 0
		h, routerAlert := headersOf(t, route), route.Template.Fill(nil)[nextHeaderAt] == hopByHop
		if routerAlert == rfc9570 || (h.Dst.Addr() == netip.IPv6Loopback()) != rfc9570 || h.Labels[0].TTL != 3 || h.Labels[1].TTL != 255 {
			t.Errorf("RFC 9570 %v: %+v", rfc9570, h)
		}
	}
}

func TestReplyNeedsAWayBack(t *testing.T) {
	r, back := newRouter(), lsp("10.0.0.2:0", 100)
	from := func(sender string) frame.Headers {
		return frame.Headers{Src: netip.MustParseAddrPort(sender), Dst: netip.MustParseAddrPort("127.0.0.1:3503")}
	}
	onChannel := frame.Headers{Channel: mpls.ChannelEcho}
	for name, c := range map[string]struct {
		request frame.Headers
		mode    lspping.ReplyMode
		back    *path.Path
		want    *loop.Port
	}{
		"routed":                       {from("192.0.2.9:1000"), lspping.ReplyUDP, nil, r.Routed[own4].Echo},
		"no address of its version":    {from("[2001:db8::9]:1000"), lspping.ReplyUDP, back, nil},
		"routed, but it came on G-ACh": {onChannel, lspping.ReplyUDP, back, nil},
		"on the reverse path":          {onChannel, lspping.ReplyControlChannel, back, r.Links["core"]},
		"no reverse path":              {onChannel, lspping.ReplyControlChannel, nil, nil},
	} {
		if route, ok := r.Reply(&c.request, c.mode, c.back, 0); ok != (c.want != nil) || ok && route.Port != c.want {
			t.Errorf("%s: %v", name, ok)
		}
	}
}

func TestObstacleNamesTheInterface(t *testing.T) {
	for want, p := range map[string]*path.Path{
		"": {Out: &path.Out{Link: "core"}},
		"the interface eth1 is down, or has no carrier": {Out: &path.Out{Link: "spare"}},
		"there is no interface eth2":                    {Out: &path.Out{Link: "gone"}},
		"no interface has the address 192.0.2.1":        {Peer: &path.Peer{Local: own4}},
	} {
		if got := newRouter().Obstacle(p); got != want {
			t.Errorf("%q, want %q", got, want)
		}
	}
}
