package link

import (
	"errors"
	"net/netip"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/test/namespace"
)

func TestBatchWithADetourGivesEachFrameItsOutcomeAndAllocatesNothing(t *testing.T) {
	namespace.Run(t, func() {
		s, err := OpenSender(true, Interface{Index: interfaceWithNeighbours(t, 0)})
		if err != nil {
			t.Error(err)
			return
		}
		defer func() { _ = s.Close() }()
		packets, err := openSendOnly()
		if err != nil {
			t.Error(err)
			return
		}
		defer func() { _ = unix.Close(packets) }()
		to := func(peer string) frame.Frame {
			return frame.Frame{Data: []byte(peer), Local: netip.MustParseAddrPort("[2001:db8::1]:0"), Peer: netip.AddrPortFrom(netip.MustParseAddr(peer), 3784)}
		}
		frames, errs := []frame.Frame{to("2001:db8::2"), to("2001:db8::3"), to("2001:db8::4")}, make([]error, 3)
		resolved := &detour{socket: packets}
		resolved.mac.Store(new(hopMAC(1)))
		s.detours.Store(&detours{frames[0].Peer.Addr(): resolved, frames[2].Peer.Addr(): {socket: packets}})

		allocations := testing.AllocsPerRun(5, func() { s.Send(frames, errs) })
		// The kernel refuses the second, since the host lacks its source address.
		if _, refused := errors.AsType[unix.Errno](errs[1]); errs[0] != nil || !refused || !errors.Is(errs[2], ErrUnresolved) || allocations != 0 {
			t.Errorf("%v, %v allocations", errs, allocations)
		}
	})
}
