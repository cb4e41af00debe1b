// Package node joins a config's links, the loop and the bootstrap agent.
package node

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/bootstrap"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/dataplane"
	"github.com/lspoam/lspoam/internal/drop"
	"github.com/lspoam/lspoam/internal/event"
	"github.com/lspoam/lspoam/internal/frame"
	"github.com/lspoam/lspoam/internal/link"
	"github.com/lspoam/lspoam/internal/loop"
	"github.com/lspoam/lspoam/internal/path"
	"github.com/lspoam/lspoam/internal/reflector"
	"github.com/lspoam/lspoam/internal/route"
	"github.com/lspoam/lspoam/lspping"
)

// A Host is the machine that a node runs on, real or simulated.
type Host interface {
	loop.Clock
	Time() time.Time
	// TAI returns how far the PTP time scale is ahead of Time.
	TAI() time.Duration
	// Random returns a new source of random numbers.
	Random() rand.Source
	OpenEthernet(name string, own []netip.Addr) (link.Link, error)
	// ListenUDP picks a dynamic port if local has none, and its protocol needs one.
	ListenUDP(local netip.AddrPort, p frame.Protocol) (link.Link, error)
	// ListenBFD returns links that receive what is routed to those endpoints, and maybe more.
	ListenBFD(endpoints []netip.AddrPort, log *zap.Logger) ([]link.Link, error)
	// FindInterface goes by the address if there is no name.
	FindInterface(name string, address netip.Addr) (link.Interface, error)
	// OpenSender returns a link that sends each frame from its Local address.
	OpenSender(ipv6 bool, via link.Interface) (link.Link, error)
	// OpenPlane takes the interface of each Ethernet link.
	OpenPlane(interfaces map[string]string) dataplane.Plane
}

// A Node is one label edge router's OAM. It does nothing until its loop and its
// agent are run or stepped.
type Node struct {
	Config *config.Config
	Loop   *loop.Loop
	Agent  *bootstrap.Agent
	Events event.Feed[bootstrap.Event]
	Drops  drop.Counters
}

// New opens a config's links on a host, which closes them in the end.
func New(c *config.Config, host Host, log *zap.Logger) (*Node, error) {
	router, ports, err := openPorts(c, host)
	if err != nil {
		return nil, err
	}
	peers, senders, err := openPeers(c, host)
	if err != nil {
		return nil, err
	}
	listeners, err := host.ListenBFD(bfdEndpoints(c, peers), log)
	if err != nil {
		return nil, err
	}
	for _, l := range listeners {
		ports = append(ports, &loop.Port{Link: l})
	}
	plane, err := openPlane(c, host)
	if err != nil {
		return nil, err
	}
	n := &Node{Config: c}
	n.Loop = loop.New(loop.Options{
		Clock: host, Random: host.Random(), Ports: append(ports, senders...), Peers: peers, Own: c.Node.Addresses, Drops: &n.Drops,
		Reflector: reflector.New(&c.Reflector, c.Node.Addresses, host.Random().Uint64()), ReflectOnly: c.ReflectOnly, ReflectorPorts: router.Reflectors,
	})
	n.Agent = bootstrap.New(bootstrap.Options{
		Config: c, Loop: n.Loop, Router: router, Plane: plane, Drops: &n.Drops, Log: log,
		Now: host.Time, TAI: host.TAI, Random: rand.New(host.Random()), Publish: n.Events.Publish,
	})
	return n, nil
}

// AddConfiguredPaths is the first thing to do on the agent's goroutine. The agent has
// the paths from then on, and the config none.
func (n *Node) AddConfiguredPaths() error {
	paths := n.Config.Paths
	n.Config.Paths = nil
	for _, p := range paths {
		if _, err := n.Agent.AddPath(p); err != nil {
			return err
		}
	}
	return nil
}

// openPlane attaches at once if the config needs that, so that a missing privilege
// stops the node before it has sent anything.
func openPlane(c *config.Config, host Host) (dataplane.Plane, error) {
	interfaces := make(map[string]string)
	for _, l := range c.Links {
		if l.Interface != "" {
			interfaces[l.Name] = l.Interface
		}
	}
	plane := host.OpenPlane(interfaces)
	if i := slices.IndexFunc(c.Paths, (*path.Path).NeedsKernel); i >= 0 {
		if err := plane.Prepare(); err != nil {
			return nil, fmt.Errorf("path %s: cannot count or block its traffic: %w", c.Paths[i].Name, err)
		}
	}
	return plane, nil
}

func openPorts(c *config.Config, host Host) (*route.Router, []*loop.Port, error) {
	router := &route.Router{Node: &c.Node, Links: make(map[string]*loop.Port), Routed: make(map[netip.Addr]route.Routed)}
	var ports []*loop.Port
	for _, l := range c.Links {
		port := &loop.Port{Name: l.Name, Shared: l.Interface != ""}
		var err error
		if port.Shared {
			port.Link, err = host.OpenEthernet(l.Interface, c.Node.Addresses)
		} else {
			port.Link, err = host.ListenUDP(l.Local, l.Protocol)
		}
		if err != nil {
			return nil, nil, fmt.Errorf("link %s: %w", l.Name, err)
		}
		ports, router.Links[l.Name] = append(ports, port), port
	}

	const anyDynamic = 0 // BFD is sent from there (RFC 5881 section 4)
	var numbers []uint16
	if !c.ReflectOnly {
		numbers = []uint16{lspping.Port, anyDynamic}
	}
	if c.Reflects() {
		numbers = append(numbers, bfd.PortSeamless)
	}
	for _, address := range c.Node.Addresses {
		opened := make(map[uint16]*loop.Port)
		for _, number := range numbers {
			protocol := cmp.Or(map[uint16]frame.Protocol{lspping.Port: frame.RoutedEcho, bfd.PortSeamless: frame.RoutedSBFD}[number], frame.RoutedBFD)
			l, err := host.ListenUDP(netip.AddrPortFrom(address, number), protocol)
			if err != nil {
				return nil, nil, fmt.Errorf("node.address: %w", err)
			}
			opened[number] = &loop.Port{Link: l}
			ports = append(ports, opened[number])
		}
		router.Routed[address] = route.Routed{Echo: opened[lspping.Port], BFD: opened[anyDynamic]}
		router.Reflectors = append(router.Reflectors, opened[bfd.PortSeamless])
	}
	return router, ports, nil
}
