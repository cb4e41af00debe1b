package link

import (
	"net"
	"net/netip"
	"slices"
)

// Describe implements Describer.
func (e *Ethernet) Describe() Description {
	d := Description{Index: e.on.Load().Index, HostAddresses: addressesOf(net.InterfaceAddrs())}
	if iface, err := net.InterfaceByIndex(d.Index); err == nil {
		d.MTU, d.Addresses = iface.MTU, addressesOf(iface.Addrs())
	}
	return d
}

// Describe implements Describer. It gives no addresses, since a relay or a translator
// may stand between the link and its neighbours.
func (u *UDP) Describe() Description {
	all, _ := net.Interfaces()
	for _, iface := range all {
		if slices.Contains(addressesOf(iface.Addrs()), u.local.Addr()) || u.local.Addr().IsLoopback() && iface.Flags&net.FlagLoopback != 0 {
			return Description{Index: iface.Index, MTU: min(iface.MTU-u.headersLen(), jumboFrame)}
		}
	}
	return Description{}
}

func addressesOf(all []net.Addr, _ error) (addresses []netip.Addr) {
	for _, a := range all {
		if p, err := netip.ParsePrefix(a.String()); err == nil {
			addresses = append(addresses, p.Addr())
		}
	}
	return addresses
}
