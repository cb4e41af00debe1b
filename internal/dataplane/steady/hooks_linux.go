package steady

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"

	"github.com/lspoam/lspoam/internal/dataplane/tc"
)

// The names of the filters. The second says that some lspoam has added the qdisc, so that the last one removes it.
const hookName, hookNameOnOwnQdisc = "lspoam_hear", "lspoam_hear+clsact"

// hooks puts the receiving program on interfaces, in a goroutine of its own.
type hooks struct {
	instance instance
	program  *ebpf.Program
	// attached is false for an interface that has refused it. It is replaced, never changed.
	attached atomic.Pointer[map[int]bool]

	wanted  chan int
	again   chan struct{}
	done    chan struct{}
	running sync.WaitGroup
}

func startHooks(i instance, program *ebpf.Program) *hooks {
	const mostWanted = 256
	h := &hooks{instance: i, program: program, wanted: make(chan int, mostWanted), again: make(chan struct{}, 1), done: make(chan struct{})}
	h.attached.Store(&map[int]bool{})
	h.running.Go(h.run)
	return h
}

// has asks for an interface that has not been tried. It does not wait.
func (h *hooks) has(index int) (attached, tried bool) {
	if attached, tried = (*h.attached.Load())[index]; !tried {
		select {
		case h.wanted <- index:
		default: // the session's next packet asks again
		}
	}
	return attached, tried
}

func (h *hooks) refresh(more []int) {
	for _, index := range more {
		h.has(index)
	}
	select {
	case h.again <- struct{}{}:
	default:
	}
}

func (h *hooks) run() {
	for {
		var indexes []int
		select {
		case <-h.done:
			return
		case <-h.again: // an interface may have been made anew
			indexes = slices.Collect(maps.Keys(*h.attached.Load()))
		case index := <-h.wanted:
			if _, tried := (*h.attached.Load())[index]; tried {
				continue
			}
			indexes = []int{index}
		}
		next := maps.Clone(*h.attached.Load())
		for _, index := range indexes {
			if iface, err := netlink.LinkByIndex(index); err != nil {
				delete(next, index)
			} else {
				next[index] = h.attach(iface)
			}
		}
		h.attached.Store(&next)
	}
}

func (h *hooks) attach(iface netlink.Link) bool {
	if kind := iface.Attrs().EncapType; kind != "ether" && kind != "loopback" {
		return false
	}
	ownQdisc, err := tc.AddQdisc(iface)
	for _, f := range hooksOn(iface) {
		if f.Handle == uint32(h.instance) {
			return true
		}
		ownQdisc = ownQdisc || f.Name == hookNameOnOwnQdisc
	}
	if err == nil {
		name := map[bool]string{false: hookName, true: hookNameOnOwnQdisc}[ownQdisc]
		_, err = tc.AddFilter(iface, netlink.HANDLE_MIN_INGRESS, uint32(h.instance), name, h.program)
	}
	return err == nil
}

func (h *hooks) stop() {
	close(h.done)
	h.running.Wait()
}

// hooksOn lists those of any process.
func hooksOn(iface netlink.Link) (all []*netlink.BpfFilter) {
	filters, _ := netlink.FilterList(iface, netlink.HANDLE_MIN_INGRESS) // an interface that has gone has none
	for _, f := range filters {
		if hook, ok := f.(*netlink.BpfFilter); ok && (hook.Name == hookName || hook.Name == hookNameOnOwnQdisc) {
			all = append(all, hook)
		}
	}
	return all
}

func (i instance) unhook() {
	interfaces, _ := netlink.LinkList() // after an interruption it has the most of them
	for _, iface := range interfaces {
		for _, f := range hooksOn(iface) {
			if f.Handle != uint32(i) {
				continue
			}
			_ = netlink.FilterDel(&netlink.BpfFilter{FilterAttrs: f.FilterAttrs, Fd: -1})
			if f.Name == hookNameOnOwnQdisc {
				tc.RemoveUnusedQdisc(iface)
			}
		}
	}
}
