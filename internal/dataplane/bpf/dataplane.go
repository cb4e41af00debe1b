// Package bpf has the kernel do what must happen beside the user traffic:
// count it, block it, and stamp loss and delay messages as they pass among it.
//
// It attaches one eBPF program to each direction of each Ethernet link, when one is
// first needed. The attachments belong to the process, so however that ends, nothing
// stays counted or blocked. The programs are in program.c, and .ci/bpf compiles them.
package bpf

import "github.com/lspoam/lspoam/internal/model/path"

// A Plane is the kernel, or its twin in a test. It is not safe for concurrent use.
//
// It identifies a path by its name. Between Add and Remove, a call may pass another
// *path.Path that has the same name and the same sides.
type Plane interface {
	// Prepare attaches the programs if they are not attached, or says why it cannot.
	Prepare() error

	// SetLinks gives the index of each Ethernet link's interface, or zero while there is
	// none. After a change, the counts start anew.
	SetLinks(indexes map[string]int) error

	// Add registers a path: the kernel looks below a label only if it knows that the
	// label ends here. Remove undoes Add, Watch, Block and BlockOutgoing.
	Add(p *path.Path) error
	Remove(p *path.Path)

	// Watch starts to count the user traffic of a path that is Countable. From then
	// on, the kernel writes Counter 1 of each direct loss message that leaves on the
	// path, and Timestamp 1 of each delay message if it is in the PTP format.
	Watch(p *path.Path) error
	// Arrived returns the count at the arrival of a direct loss message on the path.
	Arrived(p *path.Path, message []byte) (count uint64, ok bool)
	// Departed reports whether Counter 1 was written into a direct loss message that has
	// just been sent. It is not if another program takes the frame first.
	Departed(p *path.Path, message []byte) bool

	// Block starts or ends the dropping of user traffic that arrives on the path.
	Block(p *path.Path, on bool) error
	// BlockOutgoing starts or ends the dropping of user traffic that leaves on a path that is
	// Blockable. The path's own OAM still leaves. That of a path which it carries does not.
	//
	// The kernel knows a path by its link, its labels and its next hop's MAC address, so it
	// cannot tell apart two paths that share all three. A multicast MAC address stands for
	// every next hop. On a pseudowire without a control word, a customer's frame that looks
	// like OAM passes, such as one to a MAC address that starts with 10:00.
	BlockOutgoing(p *path.Path, on bool) error
}
