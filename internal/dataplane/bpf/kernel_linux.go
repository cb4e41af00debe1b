package bpf

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/model/multimap"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/mpls"
)

// A flowKey names one direction of a path. program.c describes it.
type flowKey = programFlowKey

// A Kernel is the real Plane.
type Kernel struct {
	interfaces map[string]int        // by link
	paths      map[string]*path.Path // by name

	// The rest is set once the programs are attached.
	indexes map[string]uint32 // by link
	// received and sent share one kernel map. Their keys never collide.
	received, sent, blocked table[flowKey]
	// blockedOut is nil until a path's outgoing traffic is first blocked.
	blockedOut *outBlocker
	// watched names the paths that are counted with the same link and labels. They all
	// have the same next hop.
	watched  multimap.Map[linkFlow, string]
	programs *attacher
	// limits says why a link's traffic cannot be counted, for each link of which that is so.
	limits map[string]error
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
	blockedOut := k.blockedOut.names()
	k.Close()
	err := k.Prepare()
	if err != nil {
		return err
	}
	for name := range blocked {
		err = cmp.Or(err, k.Block(k.paths[name], true))
	}
	for _, name := range blockedOut {
		err = cmp.Or(err, k.BlockOutgoing(k.paths[name], true))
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
		return fmt.Errorf("the kernel's help needs Linux 6.1 or later, with eBPF: %w", err)
	default:
		return fmt.Errorf("cannot attach to the kernel: %w", err)
	}
}

func (k *Kernel) attach() (err error) {
	k.programs, err = newAttacher()
	if err != nil {
		return err
	}
	k.received, k.sent = newTable[flowKey](k.programs.LspoamFlows, newFlow), newTable[flowKey](k.programs.LspoamFlows, newFlow)
	k.blocked = newTable[flowKey](k.programs.LspoamBlocked, func(*path.Path) []byte { return []byte{1} })
	k.indexes, k.limits = make(map[string]uint32), make(map[string]error)
	for name, index := range k.interfaces {
		if index == 0 {
			continue
		}
		err := k.programs.attach(index)
		switch {
		case errors.Is(err, unix.ENODEV): // it has just gone, and SetLinks will say so
			continue
		case errors.Is(err, errNotEthernet), errors.Is(err, errNoEgressHook):
			k.limits[name] = fmt.Errorf("link %s: %w", name, err)
		case err != nil:
			return fmt.Errorf("link %s: %w", name, err)
		}
		k.indexes[name] = uint32(index)
	}
	return nil
}

// newFlow starts each count at random. A querier then sees a restart of this end as
// an impossible jump, and never as loss. The counts start far below 2^63, so that the
// zero in a message that the kernel did not stamp is an impossible jump too.
func newFlow(p *path.Path) []byte {
	const maxStart = 1 << 59
	var f programFlow
	if p.VCCV != nil && p.VCCV.ControlWord {
		f.ControlWord = 1
	}
	for class := range f.Counts {
		f.Counts[class].Packets, f.Counts[class].Octets = rand.Uint64N(maxStart), rand.Uint64N(maxStart)
	}
	b, _ := binary.Append(nil, binary.NativeEndian, &f) // it fails only for a type of no fixed size
	return b
}

// Close detaches the programs.
func (k *Kernel) Close() {
	k.blockedOut.close()
	if k.programs != nil {
		k.programs.close()
	}
	*k = Kernel{interfaces: k.interfaces, paths: k.paths}
}

func (k *Kernel) incoming(p *path.Path) flowKey {
	if p.Section {
		return flowKey{Scope: uint32(programScopeKindSECTION_IN) | k.indexes[p.Out.Link]}
	}
	return flowKey{Scope: uint32(p.In.Label)}
}

func (k *Kernel) outgoing(p *path.Path) flowKey {
	key := flowKey{Scope: uint32(programScopeKindLINK_OUT) | k.indexes[p.Out.Link]}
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
	k.blockedOut.remove(p.Name)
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
	if err := k.limits[p.Out.Link]; err != nil {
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
	return k.takeCount(k.incoming(p), message)
}

// Departed implements Plane. The program has run by the time that sending returns.
func (k *Kernel) Departed(p *path.Path, message []byte) bool {
	_, ok := k.takeCount(k.outgoing(p), message)
	return ok
}

// takeCount returns what the program noted as a direct loss message passed, and forgets it.
func (k *Kernel) takeCount(flow flowKey, message []byte) (count uint64, ok bool) {
	if k.programs == nil {
		return 0, false
	}
	key := programMessageKey{Scope: flow.Scope}
	copy(key.Message[:], message)
	err := k.programs.LspoamMessages.LookupAndDelete(&key, &count)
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
	if p.Out != nil && errors.Is(k.limits[p.Out.Link], errNotEthernet) {
		return k.limits[p.Out.Link]
	}
	return k.blocked.add(k.incoming(p), p)
}

// BlockOutgoing implements Plane.
func (k *Kernel) BlockOutgoing(p *path.Path, on bool) error {
	if !on {
		k.blockedOut.remove(p.Name)
		return nil
	}
	if err := p.Blockable(); err != nil {
		return err
	}
	if err := k.use(p); err != nil {
		return err
	}
	if err := k.limits[p.Out.Link]; err != nil {
		return err
	}
	if k.blockedOut == nil {
		blocker, err := newOutBlocker(&k.programs.programObjects)
		if err != nil {
			return err
		}
		k.blockedOut = blocker
	}
	return k.blockedOut.add(p, k.outgoing(p), int(k.indexes[p.Out.Link]))
}
