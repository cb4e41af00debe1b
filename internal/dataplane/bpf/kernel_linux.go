package bpf

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/model/multimap"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/mpls"
)

const (
	maxFlows    = 1 << 18
	maxBlocked  = 1 << 16
	maxArrivals = 1 << 13 // more than the loop can queue
)

// A Kernel is the real Plane.
type Kernel struct {
	interfaces map[string]int        // by link
	paths      map[string]*path.Path // by name

	// The rest is set once the programs are attached.
	indexes map[string]uint32 // by link
	// received and sent share one kernel map. Their keys never collide.
	received, sent, blocked table
	// watched names the paths that are counted with the same link and labels. They all
	// have the same next hop.
	watched  multimap.Map[linkFlow, string]
	arrivals *ebpf.Map
	open     []io.Closer
}

// A linkFlow includes the link's name, because all links without an interface have index zero.
type linkFlow struct {
	link string
	key  flowKey
}

// NewKernel returns a plane with no links.
func NewKernel() *Kernel { return &Kernel{paths: make(map[string]*path.Path)} }

// SetLinks implements Plane. The maps' keys contain the indexes, so a change builds them again.
func (k *Kernel) SetLinks(indexes map[string]int) error {
	same := maps.Equal(k.interfaces, indexes)
	k.interfaces = indexes
	if same || k.indexes == nil {
		return nil
	}
	watched, blocked := k.sent.keys, k.blocked.keys
	k.Close()
	err := k.Prepare()
	if err != nil {
		return err
	}
	for name := range blocked {
		err = cmp.Or(err, k.Block(k.paths[name], true))
	}
	for name := range watched {
		err = cmp.Or(err, k.Watch(k.paths[name]))
	}
	return err
}

// Prepare implements Plane.
func (k *Kernel) Prepare() error {
	if k.indexes != nil {
		return nil
	}
	err := k.attach()
	for _, p := range k.paths {
		if err == nil {
			err = k.Add(p)
		}
	}
	if err == nil {
		return nil
	}
	k.Close()
	switch {
	case errors.Is(err, unix.EPERM):
		return errors.New("the kernel's help needs the privileges CAP_BPF, CAP_PERFMON and CAP_NET_ADMIN; run as root, or grant them")
	case errors.Is(err, ebpf.ErrNotSupported):
		return fmt.Errorf("the kernel's help needs Linux 6.6 or later, with eBPF: %w", err)
	default:
		return fmt.Errorf("cannot attach to the kernel: %w", err)
	}
}

func (k *Kernel) attach() error {
	var m sharedMaps
	for into, spec := range map[**ebpf.Map]*ebpf.MapSpec{
		&m.flows:    {Name: "lspoam_flows", Type: ebpf.Hash, KeySize: size(flowKey{}), ValueSize: size(flow{}), MaxEntries: maxFlows, Flags: unix.BPF_F_NO_PREALLOC},
		&m.blocked:  {Name: "lspoam_blocked", Type: ebpf.Hash, KeySize: size(flowKey{}), ValueSize: 1, MaxEntries: maxBlocked, Flags: unix.BPF_F_NO_PREALLOC},
		&m.arrivals: {Name: "lspoam_arrivals", Type: ebpf.LRUHash, KeySize: size(arrivalKey{}), ValueSize: 8, MaxEntries: maxArrivals},
	} {
		var err error
		if *into, err = ebpf.NewMap(spec); err != nil {
			return err
		}
		k.open = append(k.open, *into)
	}
	k.received, k.sent = newTable(m.flows, newFlow), newTable(m.flows, newFlow)
	k.blocked = newTable(m.blocked, func(*path.Path) []byte { return []byte{1} })
	k.arrivals = m.arrivals

	indexes := make(map[string]uint32)
	// Our program runs first on ingress, before another can redirect the traffic. It runs
	// last on egress, after any that could drop it.
	for direction, anchor := range map[ebpf.AttachType]link.Anchor{ebpf.AttachTCXIngress: link.Head(), ebpf.AttachTCXEgress: link.Tail()} {
		program, err := ebpf.NewProgram(&ebpf.ProgramSpec{
			Name: "lspoam", Type: ebpf.SchedCLS, License: "Apache-2.0", Instructions: newProgram(m, direction == ebpf.AttachTCXIngress),
		})
		if err != nil {
			return err
		}
		k.open = append(k.open, program)
		for name, index := range k.interfaces {
			if index == 0 {
				continue
			}
			attachment, err := link.AttachTCX(link.TCXOptions{Interface: index, Program: program, Attach: direction, Anchor: anchor})
			if errors.Is(err, unix.ENODEV) { // it has just gone, and SetLinks will say so
				continue
			} else if err != nil {
				return fmt.Errorf("link %s: %w", name, err)
			}
			k.open, indexes[name] = append(k.open, attachment), uint32(index)
		}
	}
	k.indexes = indexes
	return nil
}

func size[T flowKey | flow | arrivalKey](v T) uint32 { return uint32(binary.Size(v)) }

// newFlow starts each count at random. A querier then sees a restart of this end as
// an impossible jump, and never as loss.
func newFlow(p *path.Path) []byte {
	var f flow
	if p.VCCV != nil && p.VCCV.ControlWord {
		f.ControlWord = 1
	}
	for class := range f.Counts {
		f.Counts[class] = [2]uint64{rand.Uint64(), rand.Uint64()}
	}
	b, _ := binary.Append(nil, binary.NativeEndian, &f) // it fails only for a type of no fixed size
	return b
}

// Close detaches the programs.
func (k *Kernel) Close() {
	for _, c := range slices.Backward(k.open) {
		_ = c.Close()
	}
	*k = Kernel{interfaces: k.interfaces, paths: k.paths}
}

func (k *Kernel) incoming(p *path.Path) flowKey {
	if p.Section {
		return flowKey{Scope: sectionIn | k.indexes[p.Out.Link]}
	}
	return flowKey{Scope: uint32(p.In.Label)}
}

func (k *Kernel) outgoing(p *path.Path) flowKey {
	key := flowKey{Scope: linkOut | k.indexes[p.Out.Link]}
	for i, label := range p.Out.Labels {
		key.Labels[i] = uint32(label)
	}
	return key
}

// Add implements Plane.
func (k *Kernel) Add(p *path.Path) error {
	k.paths[p.Name] = p
	if k.indexes == nil || p.In == nil || p.In.Label < mpls.MinLabel && !p.Section {
		return nil
	}
	return k.received.add(k.incoming(p), p)
}

// Remove implements Plane.
func (k *Kernel) Remove(p *path.Path) {
	delete(k.paths, p.Name)
	if k.sent.has(p.Name) {
		k.watched.Remove(linkFlow{p.Out.Link, k.outgoing(p)}, p.Name)
	}
	k.blocked.remove(p.Name)
	k.received.remove(p.Name)
	k.sent.remove(p.Name)
}

// use attaches the programs if need be, and checks that the path has been added.
func (k *Kernel) use(p *path.Path) error {
	if k.paths[p.Name] == nil {
		return fmt.Errorf("the path %q has been removed", p.Name)
	}
	return k.Prepare()
}

// Watch implements Plane.
func (k *Kernel) Watch(p *path.Path) error {
	if err := k.use(p); err != nil || k.sent.has(p.Name) {
		return err
	}
	out := linkFlow{p.Out.Link, k.outgoing(p)}
	if other := k.watched.First(out); k.watched.Has(out) && k.paths[other].Out.Hop() != p.Out.Hop() {
		return fmt.Errorf("the path %q is counted with the same link and labels, and another next hop", other)
	}
	if err := k.sent.add(out.key, p); err != nil {
		return err
	}
	k.watched.Add(out, p.Name)
	return nil
}

// Arrived implements Plane.
func (k *Kernel) Arrived(p *path.Path, message []byte) (count uint64, ok bool) {
	if k.indexes == nil {
		return 0, false
	}
	key := arrivalKey{Scope: k.incoming(p).Scope}
	copy(key.Message[:], message)
	err := k.arrivals.LookupAndDelete(&key, &count)
	return count, err == nil
}

// Block implements Plane.
func (k *Kernel) Block(p *path.Path, on bool) error {
	if !on {
		k.blocked.remove(p.Name)
		return nil
	}
	if err := k.use(p); err != nil {
		return err
	}
	return k.blocked.add(k.incoming(p), p)
}
