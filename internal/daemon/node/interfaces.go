package node

import (
	"maps"
	"slices"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
)

// SetInterfaces follows a change of the host's interfaces or their addresses.
func (n *Node) SetInterfaces(all *link.Interfaces) {
	before := n.router.Interfaces
	all = n.followVRFs(all)
	returned := n.returnedLinks(all)
	if len(returned) == 0 && maps.Equal(before.Named, all.Named) && maps.Equal(before.Holding, all.Holding) && maps.Equal(before.HoldingIn, all.HoldingIn) {
		return
	}
	n.router.Interfaces = all
	for _, name := range slices.Sorted(maps.Keys(n.router.Beneath)) {
		if iface := n.router.Beneath[name]; before.Named[iface] != all.Named[iface] || slices.Contains(returned, name) {
			n.follow(name, false)
		}
	}
	n.followLinkLocal(before)
	n.Agent.Sessions.FollowInterfaces(before)
	if len(returned) > 0 { // an interface that was made anew has none of our programs
		n.syncPlane(returned...)
	}
	n.syncPlane()
	n.syncEngine(n.Config())

	indexes := map[int]bool{0: true}
	for _, iface := range all.Named {
		indexes[iface.Index] = true
	}
	for key, port := range n.senders {
		if !indexes[key.index] {
			n.Loop.RemovePort(port)
			n.host.CloseLink(port.Link)
			delete(n.senders, key)
		}
	}
}

// returnedLinks names the links whose interface has left, and is back with the same index.
func (n *Node) returnedLinks(all *link.Interfaces) (names []string) {
	for name, iface := range n.router.Beneath {
		follower, ok := n.router.Links[name].Link.(link.Follower)
		if ok && all.Named[iface].Index == n.router.Interfaces.Named[iface].Index && follower.Detached() {
			names = append(names, name)
		}
	}
	return names
}

// follow binds an Ethernet link to its interface again, and logs the interface's state.
func (n *Node) follow(name string, isNew bool) {
	iface := n.router.Interfaces.Named[n.router.Beneath[name]]
	log := n.log.With(zap.String("link", name), zap.String("interface", n.router.Beneath[name]))
	if follower, ok := n.router.Links[name].Link.(link.Follower); ok {
		if err := follower.Follow(iface); err != nil {
			log.Warn("cannot listen on the interface", zap.Error(err))
		}
	}
	switch {
	case iface.Index == 0:
		log.Warn("there is no such interface; the link waits for it")
	case !iface.Up:
		log.Warn("the link is down")
	case !isNew:
		log.Info("the link is up")
	}
}

// An oamFilterer is a Host whose own IP stack also gets the OAM that a link takes.
type oamFilterer interface {
	// FilterOAM keeps that stack from acting on it. links gives the index of each Ethernet link's
	// interface, or zero while there is none.
	FilterOAM(links map[string]int, seamlessOnly bool, log *zap.Logger)
}

// syncPlane gives the kernel's programs the interface of each link, and none for those in absent.
func (n *Node) syncPlane(absent ...string) {
	indexes := make(map[string]int)
	for name, iface := range n.router.Beneath {
		indexes[name] = n.router.Interfaces.Named[iface].Index
	}
	for _, name := range absent {
		indexes[name] = 0
	}
	if len(indexes) == 0 {
		return
	}
	if host, ok := n.host.(oamFilterer); ok {
		host.FilterOAM(indexes, n.Config().ReflectOnly, n.log)
	}
	if err := n.plane.SetLinks(indexes); err != nil {
		n.log.Error("traffic is no longer counted or blocked", zap.Error(err))
	}
}

// A senderKey has the index of the interface, or zero for multihop.
type senderKey struct {
	ipv6  bool
	index int
}

// sender returns the port that sends to IP peers by that interface and IP version. It opens
// the port at first use, and returns nil if it cannot.
func (n *Node) sender(ipv6 bool, via link.Interface) *loop.Port {
	key := senderKey{ipv6, via.Index}
	if n.senders[key] == nil {
		l, err := n.host.OpenSender(ipv6, via)
		if err != nil {
			n.log.Error("cannot send to a peer", zap.Error(err))
			return nil
		}
		n.senders[key] = &loop.Port{Link: l}
		n.Loop.AddPort(n.senders[key])
	}
	return n.senders[key]
}
