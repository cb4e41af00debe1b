// Package path describes the LSPs, pseudowires and sections that a node knows, and
// keeps the table of them.
package path

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"reflect"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/mpls/vccv"
	"github.com/lspoam/lspoam/oamtlv"
)

// A Path is a FEC with an incoming side, an outgoing side or both. It never changes:
// a change puts another Path in its place. So what follows a path keeps it by its name.
type Path struct {
	Name    string
	FEC     lspping.FECStack
	In      *In
	Out     *Out
	Monitor *Monitor

	// Section says that it is a link itself. It then has both sides and no labels, and
	// its FEC is a Nil FEC.
	Section bool
	// MEP and RemoteMEP, if set, replace what the FEC and the bootstrap give.
	MEP, RemoteMEP mpls.MEPID
	// Server names the path that carries this one here, if any.
	Server string
	// Block drops its user traffic while it is mis-connected.
	Block bool
	// Configured says that it comes from the config file.
	Configured bool

	// Transit says whether the path only passes through this node. For nil, see
	// Table.Switching.
	Transit *bool
	// Source names what set the path with SetPaths, if anything did.
	Source string
	// Peer makes it no path but a neighbour in plain IP BFD, with a Monitor and no sides.
	Peer *Peer

	// NoOut is set on a watched path that has no outgoing side at present, and says why.
	NoOut *NoOut

	// VCCV is nil unless the config says how a pseudowire carries OAM.
	VCCV *vccv.Selection
	// Reflect is the S-BFD discriminator that is answered on it, if any.
	Reflect *Target
}

// KernelSource is the Source of the paths that are taken from the kernel's tables.
const KernelSource = "kernel"

// Origin names what gave the path, for the operator: its Source, "config" or "api".
func (p *Path) Origin() string {
	switch {
	case p.Source != "":
		return p.Source
	case p.Configured:
		return "config"
	default:
		return "api"
	}
}

// NoOut says why a watched path cannot be sent on. If it is zero, the path's source has
// said nothing since this node started.
type NoOut struct {
	// Withdrawn is when the FEC lost its last next hop.
	Withdrawn time.Time
	// Unlinked names the interface of the next hop, if no link has it.
	Unlinked string
	// Why is any other cause that the path's source knows of, as a sentence for the operator.
	Why string
}

// Reason tells the operator why the path has no outgoing side.
func (n *NoOut) Reason() string {
	switch {
	case !n.Withdrawn.IsZero():
		return "LDP has withdrawn the FEC's label, or its last next hop"
	case n.Unlinked != "":
		return fmt.Sprintf("its next hop is on the interface %s, which no link has; add it to links", n.Unlinked)
	case n.Why != "":
		return n.Why
	default:
		return "LDP has given no label for it since the daemon started; check that FRR runs and can be read"
	}
}

// WhyNoOut puts a path's NoOut into words.
func (p *Path) WhyNoOut() string {
	switch {
	case p.Source != KernelSource, p.NoOut.Why != "", p.NoOut.Unlinked != "":
		return p.NoOut.Reason()
	case p.IsWithdrawn():
		return "the kernel no longer has a route to the prefix, or has one that drops the traffic"
	default:
		return "the kernel's routes have not been read since the daemon started"
	}
}

// IsWithdrawn reports whether the path's FEC has lost its last next hop.
func (p *Path) IsWithdrawn() bool { return p.NoOut != nil && !p.NoOut.Withdrawn.IsZero() }

// SameSides reports whether two paths have the same labels, link and next hop, and ask the
// same of the data plane.
func SameSides(x, y *Path) bool {
	return reflect.DeepEqual(x.In, y.In) && reflect.DeepEqual(x.Out, y.Out) && reflect.DeepEqual(x.Reflect, y.Reflect) && x.Block == y.Block
}

// SectionFEC is how a section's FEC is written.
const SectionFEC = "section"

// FECText returns the FEC as it is written.
func (p *Path) FECText() string {
	switch {
	case p.Section:
		return SectionFEC
	case p.IsL2TP():
		return L2TPFEC
	case p.Peer != nil:
		return p.Peer.String()
	default:
		return p.FEC.String()
	}
}

// Incoming returns the FEC that the incoming label is bound to.
func (p *Path) Incoming() lspping.FECStack {
	if p.In.FEC != nil {
		return p.In.FEC
	}
	return p.FEC
}

// Ends reports whether a frame shows by itself that it has arrived on the path,
// which it does not after penultimate-hop popping.
func (p *Path) Ends() bool {
	return p.Section || p.In != nil && p.In.Label >= mpls.MinLabel && !p.IsTransit()
}

// HasChannel reports whether the path has an associated channel of its own, both ways.
func (p *Path) HasChannel() bool { return p.Ends() && p.SendsGACh() }

// MaxCountedLabels is the deepest outgoing stack whose traffic can be counted.
const MaxCountedLabels = 4

// Countable says why the kernel cannot count the path's user traffic, if so.
func (p *Path) Countable() error {
	switch {
	case !p.HasChannel():
		return errors.New("it needs a bidirectional path with an incoming label that is not null")
	case p.Out.NextHop.Port() != 0:
		return errors.New("no user traffic passes a udp link; it needs an interface link")
	case !p.Section && (len(p.Out.Labels) == 0 || len(p.Out.Labels) > MaxCountedLabels || p.Out.Labels[len(p.Out.Labels)-1] < mpls.MinLabel):
		return fmt.Errorf("it needs 1 to %d outgoing labels, of which the last is not null", MaxCountedLabels)
	case p.VCCV != nil && p.VCCV.CC == vccv.RouterAlert:
		return errors.New("the Router Alert label takes its messages out of the user traffic's way")
	case p.hidesChannel():
		return errors.New("the kernel would take its messages for user traffic, since they have an entropy label or a flow label")
	default:
		return nil
	}
}

// NeedsKernel reports whether the path's own settings need a bpf.Plane.
func (p *Path) NeedsKernel() bool {
	return p.Block || p.Monitor != nil && (p.Monitor.Modes&oamtlv.DirectLoss != 0 || p.Monitor.BlockOnLoss)
}

// In is the binding that this node gave to the innermost FEC.
type In struct {
	Label mpls.Label
	// AnyProtocol lets a generic prefix also stand for that prefix in LDP and in BGP.
	AnyProtocol bool
	// AnyLSPID lets an RSVP FEC stand for every LSP of its tunnel from the same sender.
	AnyLSPID bool
	// FlowLabel says that a pseudowire's frames arrive with one (RFC 6391).
	FlowLabel bool
	// Key, if set, is the key of every session that others ask for on this path.
	Key *bfd.Key
	// FEC is set on an associated bidirectional path, whose directions are two LSPs.
	FEC  lspping.FECStack
	L2TP L2TPSession
}

// Out is how to send along a path.
type Out struct {
	Link    string
	NextHop netip.AddrPort // the port is zero on Ethernet
	MAC     MAC            // in place of a NextHop that has no IP address
	Labels  []mpls.Label   // top first, without implicit nulls
	L2TP    L2TPSession
	// EntropyLabel sends one (RFC 6790), and FlowLabel one below a pseudowire's label (RFC 6391).
	EntropyLabel, FlowLabel bool
}

// MaxLabels is the deepest label stack that is read or sent, any GAL included.
const MaxLabels = 16

// A MAC is an Ethernet address.
type MAC [6]byte

func (m MAC) String() string { return net.HardwareAddr(m[:]).String() }

// Hop returns the next hop's address, of whichever kind it has.
func (o *Out) Hop() string {
	if o.NextHop.IsValid() {
		return o.NextHop.Addr().String()
	}
	if o.MAC == (MAC{}) {
		return "the far end" // of a tunnel
	}
	return o.MAC.String()
}

// Monitor is the session that this node bootstraps as the ingress, or that is
// provisioned at both ends.
type Monitor struct {
	Dialect oamtlv.Dialect
	// MayFallBack lets an RFC7759 session fall back to RFC5884.
	MayFallBack  bool
	Encap        oamtlv.Encap
	Timers       bfd.Timers
	TimersInPing bool
	Key          *bfd.Key
	Class        *mpls.TrafficClass
	ReplyMode    lspping.ReplyMode
	// VerifyInterval is the period of the ping while Up. Zero means no ping.
	VerifyInterval time.Duration
	// Multipath holds a session on each equal-cost branch. Locate traces after a Down.
	Multipath, Locate bool
	// ReversePath is the LSP that the egress is to send on, if any.
	ReversePath lspping.FECStack

	Independent bool
	Functions   oamtlv.Functions
	// Extras is as it is proposed.
	oamtlv.Extras

	// CVType is set for a session of RFC 5885 or RFC 7885.
	CVType vccv.CV
	// Reflector makes it an S-BFD initiator toward that discriminator.
	Reflector bfd.Discriminator
	// WithBFD runs BFD on a pseudowire beside the initiator.
	WithBFD bool
	// BFDType is the CV type of that session.
	BFDType vccv.CV
	// Local and Remote are the discriminators, if both ends have them configured.
	Local, Remote bfd.Discriminator
	// ReturnAddress is where the packets are routed to, if the path has no outgoing side.
	ReturnAddress netip.Addr
	Channel       Channel
	Consequences
}

// Consequences are the optional actions on a defect (RFC 6371 section 5.1.2).
type Consequences struct {
	// BlockOnLoss drops the outgoing user traffic during a loss of continuity.
	BlockOnLoss bool
	// PeriodFails makes a period misconfiguration a signal fail, and DegradeFails excess loss or delay.
	PeriodFails, DegradeFails bool
}

// IsIPv6 reports whether the innermost FEC, or an L2TPv3 tunnel, has IPv6 addresses.
func (p *Path) IsIPv6() bool {
	switch f := p.FEC.Bottom().(type) {
	case lspping.LDP:
		return f.Prefix.Addr().Is6()
	case lspping.BGP:
		return f.Prefix.Addr().Is6()
	case lspping.Generic:
		return f.Prefix.Addr().Is6()
	case lspping.VPN:
		return f.Prefix.Addr().Is6()
	case lspping.PrefixSID:
		return f.Prefix.Addr().Is6()
	case lspping.AdjacencySID:
		return f.Local.Is6()
	case lspping.RSVP:
		return f.Endpoint.Is6()
	case lspping.PWID:
		return f.Src.Is6()
	case lspping.GeneralizedPW:
		return f.Src.Is6()
	default:
		return p.IsL2TP() && p.Out.NextHop.Addr().Is6()
	}
}
