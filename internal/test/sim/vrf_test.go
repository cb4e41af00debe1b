package sim

import (
	"encoding/binary"
	"net/netip"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/oam/status"
)

// The simulated network has one routing table. A VRF differs only in the link that a node receives BFD on.

func (n *simNode) ListenUDPInVRF(_ string, local netip.AddrPort, p frame.Protocol) (link.Link, error) {
	return n.ListenUDP(local, p)
}

func (n *simNode) OpenVRF(vrf string, ipv6 bool, _ *zap.Logger) (listener, sender link.Link, err error) {
	if n.vrfListeners == nil {
		n.vrfListeners = make(map[string]*memoryLink)
	}
	unusedPort := uint16(100 + len(n.vrfListeners))
	n.vrfListeners[vrf] = n.listen(netip.AddrPortFrom(n.address, unusedPort), frame.RoutedBFD)
	sender, err = n.OpenSender(ipv6, link.Interface{})
	return n.vrfListeners[vrf], sender, err
}

func (*simNode) FollowVRFs(*link.Interfaces) error { return nil }

// vrfPorts has the index of each VRF's one interface. The VRF device has the next index.
var vrfPorts = map[string]int{"": 2, "red": 10, "blue": 20}

// withVRFs returns the node's interfaces with those VRFs. Each has the node's address too.
func (n *simNode) withVRFs(names ...string) *link.Interfaces {
	all := n.Interfaces()
	all.HoldingIn = map[link.VRFAddress]string{{Address: n.address}: "eth0"}
	for _, name := range names {
		port, device := vrfPorts[name], vrfPorts[name]+1
		all.Named[name] = link.Interface{Index: device, VRF: device, Up: true}
		all.Named["eth-"+name] = link.Interface{Index: port, VRF: device, Up: true}
		all.Holding[n.address], all.HoldingIn[link.VRFAddress{VRF: device, Address: n.address}] = "eth-"+name, "eth-"+name
	}
	return all
}

// sayIn is say in a VRF of the node.
func (n neighbour) sayIn(node *simNode, vrf, says string, your bfd.Discriminator) {
	if vrf == "" {
		n.say(says, your)
		return
	}
	data := control(says, uint32(your), slowTimes)
	binary.BigEndian.PutUint32(data[4:], n.my)
	node.vrfListeners[vrf].arrive(packet{from: n.from, Frame: frame.Frame{Data: data, Peer: n.to, Interface: vrfPorts[vrf]}})
	n.world.run(ms)
}

func (n *simNode) peerIn(vrf string) status.Info {
	n.world.t.Helper()
	all, err := n.sessionsOn(strings.TrimPrefix(vrf+"/"+addrA, "/"))
	if err != nil || len(all) != 1 {
		n.world.t.Fatalf("VRF %q: %v%s", vrf, err, brief(all...))
	}
	return all[0]
}

func TestPacketReachesOnlyThePeerOfItsOwnVRF(t *testing.T) {
	for how, port := range map[string]uint16{"multihop: false": 3784, multihop: 4784} {
		for from := range vrfPorts {
			w := newWorld(t, 1)
			n := w.neighbourOf(port)
			b := w.start(addrB, setup{peers: []string{
				peer(addrA, addrB, how), peer(addrA, addrB, how+", vrf: red"), peer(addrA, addrB, how+", vrf: blue"),
			}})
			b.SetInterfaces(b.withVRFs("red", "blue"))
			w.run(ms)
			n.sayIn(b, from, saysDown, 0)
			for vrf := range vrfPorts {
				n.sayIn(b, from, saysInit, b.peerIn(vrf).Local)
			}
			for vrf := range vrfPorts {
				s := b.peerIn(vrf)
				if vrf == from && s.State != bfd.Up || vrf != from && (s.State != bfd.Down || s.Received != 0 || !strings.Contains(s.Reason, "another")) {
					t.Errorf("%s, from the VRF %q:%s", how, from, brief(s))
				}
			}
		}
	}
}

func TestPeerSaysWhatIsWrongWithItsVRF(t *testing.T) {
	for _, tc := range []struct {
		how, vrf, want string
		change         func(*link.Interfaces)
	}{
		{multihop, "red", "there is no VRF red", func(all *link.Interfaces) { delete(all.Named, "red") }},
		{multihop, "red", "the VRF red is down", func(all *link.Interfaces) { all.Named["red"] = link.Interface{Index: 11, VRF: 11} }},
		{multihop, "red", "red is not a VRF device", func(all *link.Interfaces) { all.Named["red"] = link.Interface{Index: 11, Up: true} }},
		{"interface: eth-red", "red", "eth-red is not in the VRF red", func(all *link.Interfaces) { all.Named["eth-red"] = link.Interface{Index: 10, Up: true} }},
		{"interface: eth-red", "red", "there is no interface eth-red", func(all *link.Interfaces) { delete(all.Named, "eth-red") }},
		{"multihop: false", "red", "eth-red is down", func(all *link.Interfaces) { all.Named["eth-red"] = link.Interface{Index: 10, VRF: 11} }},
		{"multihop: false", "red", "no interface in the VRF red has the address", func(all *link.Interfaces) {
			delete(all.HoldingIn, link.VRFAddress{VRF: 11, Address: netip.MustParseAddr(addrB)})
		}},
		{"multihop: false", "", "no interface in the default VRF has the address", func(all *link.Interfaces) {
			delete(all.HoldingIn, link.VRFAddress{Address: netip.MustParseAddr(addrB)})
		}},
	} {
		w := newWorld(t, 1)
		b := w.start(addrB, setup{peers: []string{peer(addrA, addrB, "multihop: false"), peer(addrA, addrB, tc.how+", vrf: red")}})
		broken := b.withVRFs("red")
		tc.change(broken)
		for _, all := range []*link.Interfaces{b.withVRFs("red"), broken, b.withVRFs("red")} {
			b.SetInterfaces(all)
			w.run(ms)
			if s := b.peerIn(tc.vrf); s.Defects.Has(defect.LinkDown) != (all == broken) || strings.Contains(s.Reason, tc.want) != (all == broken) {
				t.Errorf("%s, broken %t:%s", tc.want, all == broken, brief(s))
			}
		}
	}
}

func TestOnlyASessionWithARoutedReturnNeedsTheNodesVRF(t *testing.T) {
	for atA, routed := range map[string]bool{ingressPath(""): true, ingressTP("encap: udp"): false} {
		w, atB := newWorld(t, 1), map[bool]string{true: egressPath, false: egressTP}[routed]
		a, b := w.pair(setup{node: "vrf: red", paths: []string{atA}}, setup{node: "vrf: red", paths: []string{atB}})
		for _, port := range []uint16{3784, 4784} {
			w.links[netip.AddrPortFrom(a.address, port)] = a.vrfListeners["red"]
		}
		for _, n := range []*simNode{a, b} {
			a.SetInterfaces(a.withVRFs("red"))
			b.SetInterfaces(b.withVRFs("red"))
			w.expectUp(10*time.Second, a, b)
			n.SetInterfaces(n.withVRFs())
			w.run(ms)
			if s := n.session(); s.Defects.Has(defect.LinkDown) != routed || strings.Contains(s.Reason, "there is no VRF red") != routed {
				t.Errorf("routed %t:%s", routed, brief(s))
			}
		}
	}
}

func TestRoutedReturnInAPeersVRFDoesNotReachAnLSP(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(setup{paths: []string{ingressPath("")}, peers: []string{peer("192.0.2.9", addrA, "vrf: red")}}, paths(egressPath))
	for _, port := range []uint16{3784, 4784} {
		w.links[netip.AddrPortFrom(a.address, port)] = a.vrfListeners["red"]
	}
	w.run(3 * time.Second)
	if all, _ := a.sessionsOn("p"); all[0].Received != 0 || !strings.Contains(all[0].Reason, "another VRF") {
		t.Error(brief(all[0], b.session()))
	}
}
