package link

import (
	"fmt"
	"net"
	"net/netip"
)

// An Interface is one of the host's. The zero value stands for whichever routing picks.
type Interface struct {
	Index        int
	PointToPoint bool
}

// InterfaceNamed finds an interface by its name.
func InterfaceNamed(name string) (Interface, error) {
	iface, err := lookUpInterface(name)
	if err != nil {
		return Interface{}, err
	}
	return interfaceOf(iface), nil
}

// InterfaceWith finds an interface by one of its addresses.
func InterfaceWith(address netip.Addr) (Interface, error) {
	all, err := net.Interfaces()
	if err != nil {
		return Interface{}, fmt.Errorf("cannot list the interfaces: %w", err)
	}
	for _, iface := range all {
		if address.IsLoopback() && iface.Flags&net.FlagLoopback != 0 {
			return interfaceOf(&iface), nil
		}
		addresses, _ := iface.Addrs() // one that has just been deleted has none
		for _, a := range addresses {
			if own, ok := a.(*net.IPNet); ok && own.IP.Equal(address.AsSlice()) {
				return interfaceOf(&iface), nil
			}
		}
	}
	return Interface{}, fmt.Errorf("no interface has the address %v; add it to one, or name the interface", address)
}

func lookUpInterface(name string) (*net.Interface, error) {
	iface, err := net.InterfaceByName(name)
	if err != nil {
		return nil, fmt.Errorf("there is no interface %q; create it, or name one that `ip link` lists", name)
	}
	return iface, nil
}

func interfaceOf(iface *net.Interface) Interface {
	return Interface{Index: iface.Index, PointToPoint: iface.Flags&net.FlagPointToPoint != 0}
}
