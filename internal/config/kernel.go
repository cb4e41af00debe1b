package config

import (
	"time"

	"github.com/lspoam/lspoam/internal/model/path"
)

// KernelSource is the source of the paths that are taken from the kernel's tables.
const KernelSource = path.KernelSource

// ReconvergeTime is how long the kernel's tables may be wrong while routing reconverges.
const ReconvergeTime = time.Second

// A Forwarder is what forwards the node's user traffic.
type Forwarder string

// Forwarders. The zero value is as OtherForwarder, and means that the config does not say.
const (
	KernelForwarder Forwarder = "kernel"
	OtherForwarder  Forwarder = "other"
)

// A FECType is the type of FEC that a path from the kernel's routes gets.
type FECType string

// Types of FEC.
const (
	AutoFEC    FECType = "auto"
	LDPFEC     FECType = "ldp"
	BGPFEC     FECType = "bgp"
	GenericFEC FECType = "generic"
)

// Kernel says which of the kernel's routes to watch.
type Kernel struct {
	Watch
	FECType FECType
}

func (c *Config) readKernel(v value) *Kernel {
	if !v.set {
		return nil
	}
	if c.Node.Forwarder == OtherForwarder {
		v.fail("it takes paths from the kernel, but node.forwarder says that something else forwards; remove one of the two")
	}
	c.Node.Forwarder = KernelForwarder
	m := v.mapping()
	k := &Kernel{FECType: choose(m.get("fec_type"), AutoFEC, AutoFEC, LDPFEC, BGPFEC, GenericFEC)}
	k.Watch = c.readWatch(v, m)
	return k
}
