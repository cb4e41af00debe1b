package link

import "net/netip"

// A Description is what traceroute needs to know of a link. What is zero is not known.
type Description struct {
	Index, MTU int
	// Addresses holds those of the link's own interface, each primary one before its secondaries.
	Addresses []netip.Addr
	// HostAddresses holds those of every interface, since a switch may keep a link's
	// address on its bridge.
	HostAddresses []netip.Addr
}

// A Describer is a Link that can carry labels.
type Describer interface {
	Describe() Description
}

// Describe asks the kernel, so it is not for the per-packet path.
func Describe(l Link) Description {
	if d, ok := l.(Describer); ok {
		return d.Describe()
	}
	return Description{}
}
