package route

import (
	"cmp"
	"fmt"

	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/model/path"
)

// A VRF is one that the node or a peer is in.
type VRF struct {
	Number loop.VRF
	// Senders has the ports that follow its routing table, by whether they are IPv6.
	Senders map[bool]*loop.Port
}

func (r *Router) adjacencyInVRF(p *path.Peer) loop.Adjacency {
	vrf := r.VRFs[p.VRF]
	if p.Multihop {
		return loop.Adjacency{Port: vrf.Senders[p.Address.Is6()], VRF: vrf.Number}
	}
	a := loop.Adjacency{Via: r.Interfaces.FindIn(p.VRF, p.Interface, p.Local), VRF: vrf.Number}
	if a.Via.Index != 0 {
		a.Port = r.Sender(p.Address.Is6(), a.Via)
	}
	return a
}

// VRFObstacle says what is wrong with the VRF device of that name, if anything. The default VRF has none.
func (r *Router) VRFObstacle(name string) string {
	switch device := r.Interfaces.VRF(name); {
	case name == "", device.Up:
		return ""
	case device.Index != 0:
		return fmt.Sprintf("the VRF %s is down", name)
	case r.Interfaces.Named[name].Index != 0:
		return fmt.Sprintf("the interface %s is not a VRF device", name)
	default:
		return "there is no VRF " + name
	}
}

func (r *Router) obstacleInVRF(p *path.Peer) string {
	if problem := r.VRFObstacle(p.VRF); problem != "" || p.Multihop {
		return problem
	}
	switch iface := r.Interfaces.FindIn(p.VRF, p.Interface, p.Local); {
	case iface.Up:
		return ""
	case iface.Index != 0:
		holder := r.Interfaces.HoldingIn[link.VRFAddress{VRF: iface.VRF, Address: p.Local}]
		return fmt.Sprintf("the interface %s is down, or has no carrier", cmp.Or(p.Interface, holder))
	case p.Interface == "":
		return fmt.Sprintf("no interface in the VRF %s has the address %v", p.VRF, p.Local)
	case r.Interfaces.Named[p.Interface].Index != 0:
		return fmt.Sprintf("the interface %s is not in the VRF %s", p.Interface, p.VRF)
	default:
		return "there is no interface " + p.Interface
	}
}
