package link

import (
	"errors"
	"net/netip"

	"github.com/lspoam/lspoam/internal/model/path"
)

// ErrNoInterface means that the interface to send on does not exist at present.
var ErrNoInterface = errors.New("the interface does not exist")

// An Interface is one of the host's. The zero value is one that does not exist or, where
// none is asked for, whichever routing picks.
type Interface struct {
	Index        int
	PointToPoint bool
	// Headerless says that its frames have no Ethernet header, as on GRE, WireGuard and TUN.
	Headerless bool
	// Up says that it is switched on and has a carrier.
	Up bool
	// VRF is the index of the VRF device that it is in or that it is, or zero for the default VRF.
	VRF int
	MAC path.MAC
}

// Interfaces is the host's interfaces at one moment. It never changes.
type Interfaces struct {
	Named map[string]Interface
	// Holding names the interface that has each address.
	Holding map[netip.Addr]string
	// HoldingIn is Holding for each VRF, since several may have the same address. Within
	// one VRF, an interface that is up comes first.
	HoldingIn map[VRFAddress]string
}

// Find goes by the address if there is no name.
func (all *Interfaces) Find(name string, address netip.Addr) Interface {
	if name != "" {
		return all.Named[name]
	}
	if name, ok := all.Holding[address]; ok || !address.IsLoopback() {
		return all.Named[name]
	}
	return all.Named["lo"]
}

// A Follower is a Link that lies on an interface.
type Follower interface {
	// Follow is called whenever that has changed.
	Follow(Interface) error
	// Detached reports whether the kernel has taken the link off its interface. An interface
	// that left and came back with the same index shows no other change.
	Detached() bool
}
