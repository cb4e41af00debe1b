package link

import (
	"net/netip"
	"slices"
)

// A VRFAddress is an address in the VRF whose device has that index, or with zero in the default VRF.
type VRFAddress struct {
	VRF     int
	Address netip.Addr
}

// VRF returns the VRF device with that name. It is zero if there is none, or the interface is of another kind.
func (all *Interfaces) VRF(name string) Interface {
	if device := all.Named[name]; device.VRF == device.Index {
		return device
	}
	return Interface{}
}

// FindIn is Find among the interfaces of a VRF. With no VRF, it is Find.
func (all *Interfaces) FindIn(vrf, name string, address netip.Addr) Interface {
	if vrf == "" {
		return all.Find(name, address)
	}
	index := all.VRF(vrf).Index
	if name == "" {
		name = all.HoldingIn[VRFAddress{index, address}]
	}
	if found := all.Named[name]; index != 0 && found.VRF == index {
		return found
	}
	return Interface{}
}

// AnyVRFHas reports whether a VRF other than the default one has the address.
func (all *Interfaces) AnyVRFHas(address netip.Addr) bool {
	for _, iface := range all.Named {
		if iface.VRF != 0 && all.HoldingIn[VRFAddress{iface.VRF, address}] != "" {
			return true
		}
	}
	return false
}

// Reserve returns the interfaces with the addresses of those VRFs left to FindIn. Find then
// prefers the default VRF, and never gives an interface of theirs for an address.
func (all *Interfaces) Reserve(vrfs []string) *Interfaces {
	if len(vrfs) == 0 {
		return all
	}
	var reserved []int
	for _, name := range vrfs {
		reserved = append(reserved, all.VRF(name).Index)
	}
	rest := *all
	rest.Holding = make(map[netip.Addr]string)
	for held, name := range all.HoldingIn {
		if held.VRF != 0 && slices.Contains(reserved, held.VRF) {
			continue
		}
		if other, taken := rest.Holding[held.Address]; !taken || held.VRF < all.Named[other].VRF {
			rest.Holding[held.Address] = name
		}
	}
	return &rest
}
