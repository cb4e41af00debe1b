// Package node joins a config's links, the loop and the agent.
package node

import (
	"cmp"
	"math/rand/v2"
	"net/netip"
	"os"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/agent"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/dataplane/bpf"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/dataplane/nexthop"
	"github.com/lspoam/lspoam/internal/dataplane/reflector"
	"github.com/lspoam/lspoam/internal/dataplane/route"
	"github.com/lspoam/lspoam/internal/dataplane/steady"
	"github.com/lspoam/lspoam/internal/inventory"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/oam/protector"
	"github.com/lspoam/lspoam/internal/oam/status"
)

// A Host is the machine that a node runs on, real or simulated.
type Host interface {
	loop.Clock
	Time() time.Time
	// TAI returns how far the PTP time scale is ahead of Time.
	TAI() time.Duration
	// Random returns a new random number generator.
	Random() rand.Source
	OpenEthernet(name string, own []netip.Addr) (link.Link, error)
	// ListenUDP picks a dynamic port if local has none, and its protocol needs one.
	ListenUDP(local netip.AddrPort, p frame.Protocol) (link.Link, error)
	// ListenBFD returns the further links that it takes to receive what is routed to those endpoints.
	ListenBFD(endpoints []netip.AddrPort, log *zap.Logger) ([]link.Link, error)
	// OpenSender returns a link that sends each frame from its Local address.
	OpenSender(ipv6 bool, via link.Interface) (link.Link, error)
	// ListenUDPInVRF is ListenUDP in the VRF with that name, which need not exist yet.
	ListenUDPInVRF(vrf string, local netip.AddrPort, p frame.Protocol) (link.Link, error)
	// OpenVRF returns the links that receive and send routed BFD of one IP version in a VRF.
	// Those of ListenBFD then receive none of it.
	OpenVRF(vrf string, ipv6 bool, log *zap.Logger) (listener, sender link.Link, _ error)
	// FollowVRFs keeps those links in their VRFs, whose devices may have come or gone.
	FollowVRFs(*link.Interfaces) error
	CloseLink(link.Link)
	// Interfaces returns them as they were at the start. Later ones go to Node.SetInterfaces.
	Interfaces() *link.Interfaces
	OpenPlane() bpf.Plane
	OpenNexthops(nexthop.Reporter) (nexthop.Table, error)
}

// A Node is one label edge router's OAM. It does nothing until its loop and its
// agent are run or stepped. Apart from Config, its methods are for the agent's goroutine.
type Node struct {
	Loop  *loop.Loop
	Agent *agent.Agent
	// Protector is run or stepped beside those two.
	Protector *protector.Protector
	Events    event.Feed[status.Event]
	Drops     drop.Counters
	// NoKernel says why `engine: auto` has fallen back to the loop, if it has. It never changes.
	NoKernel error
	// Survivors is nil unless an earlier process has left its kernel engine behind.
	Survivors steady.Survivors

	config   atomic.Pointer[config.Config]
	paths    []*path.Path // the config's, until the agent has them
	host     Host
	hostName string
	log      *zap.Logger
	router   *route.Router
	plane    bpf.Plane
	kernel   Kernel // nil without the kernel engine
	senders  map[senderKey]*loop.Port
	vrfs     vrfState

	linkLocal map[linkLocalEnd]bool
}

// New opens a config's links on a host, which closes them in the end.
func New(c *config.Config, host Host, log *zap.Logger) (*Node, error) {
	n := &Node{paths: c.Paths, host: host, log: log, senders: make(map[senderKey]*loop.Port)}
	n.Events.Run = event.NewRun()
	n.hostName, _ = os.Hostname() // it stays empty if there is none
	n.linkLocal = make(map[linkLocalEnd]bool)
	n.router = &route.Router{
		Links: make(map[string]*loop.Port), Routed: make(map[netip.Addr]route.Routed),
		Interfaces: host.Interfaces(), Beneath: make(map[string]string), Sender: n.sender,
	}
	kept := withoutPaths(c)
	n.router.Node = &kept.Node
	n.config.Store(kept)
	n.router.VRFs, n.vrfs.interfaces = make(map[string]*route.VRF), host.Interfaces()
	n.router.Initiators = make(map[route.LocalAddress]*loop.Port)
	options := loop.Options{
		Clock: host, Random: host.Random(), Own: c.Node.Addresses, Drops: &n.Drops, Accept: &kept.Accept,
		Reflector: reflector.New(&kept.Reflector, c.Node.Addresses, host.Random().Uint64()), ReflectOnly: c.ReflectOnly,
		VRF: n.vrfNumber(c.Node.VRF),
	}
	if err := n.openEngine(c, &options); err != nil {
		return nil, err
	}
	n.Loop = loop.New(options)
	n.Protector = protector.New(protector.Options{
		OpenTable: host.OpenNexthops, Downs: n.Loop.Downs(), Now: host.Time, Log: log, Publish: func(e status.Event) { n.Agent.Publish(e) },
	})
	ports, err := n.open(c)
	if err == nil {
		n.plane = host.OpenPlane()
		err = n.prepare(c)
	}
	if err != nil {
		return nil, err
	}
	n.adopt(c, ports)
	n.reserveVRFs(c)
	n.router.Interfaces = n.followVRFs(host.Interfaces())
	n.Agent = agent.New(agent.Options{
		Config: kept, Loop: n.Loop, Router: n.router, Plane: n.plane, Protector: n.Protector, Drops: &n.Drops, Log: log,
		Now: host.Time, TAI: host.TAI, Random: rand.New(host.Random()), Publish: n.publish,
	})
	return n, nil
}

// Config returns the config in force, without its paths.
func (n *Node) Config() *config.Config { return n.config.Load() }

// Name returns the node's name in events. Any goroutine may call it.
func (n *Node) Name() string { return cmp.Or(n.Config().Node.Name, n.hostName) }

func (n *Node) publish(e status.Event) {
	e.Node = n.Name()
	n.Events.Publish(e)
}

// withoutPaths returns a config as the node keeps it. The agent has its own copies of the paths.
func withoutPaths(c *config.Config) *config.Config {
	kept := *c
	kept.Paths = nil
	return &kept
}

// AddConfiguredPaths must be called once, before any other path is added.
func (n *Node) AddConfiguredPaths() error {
	paths := n.paths
	n.paths = nil
	return inventory.FirstRefusal(n.Agent.Apply(n.Agent.PlanConfig(n.Config(), paths)).Refused)
}
