package steady

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/bits"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/dataplane/link"
)

const (
	slotCount = int(programLimitsSLOTS)
	blockLen  = int(programLimitsBLOCK)
	channels  = int(programChannelCHANNELS)

	// Where a BFD packet has its discriminators.
	myAt, yourAt = 4, 8
)

// A table is the sessions in the kernel's memory, and what only this process knows of them.
type table struct {
	slots  []programSlot
	blocks []programBlock

	used  [slotCount / 64]uint64
	count int
	notes [slotCount]note
}

type note struct {
	tick time.Duration
	way  *wayUse // nil unless it is routed
	// The counts that Progress has given.
	sent, received uint64
}

func (s Slot) index() int { return int(s) - 1 }

// take returns the lowest free slot, so that the kernel has few blocks to look at.
func (t *table) take() Slot {
	for i, word := range &t.used {
		if bit := bits.TrailingZeros64(^word); bit < 64 {
			t.used[i] |= 1 << bit
			t.count++
			return Slot(64*i + bit + 1)
		}
	}
	return 0
}

// shortestTick returns zero if neither a session nor other needs one.
func (t *table) shortestTick(other time.Duration) time.Duration {
	for i := range t.notes {
		if tick := t.notes[i].tick; tick != 0 && (other == 0 || tick < other) {
			other = tick
		}
	}
	return other
}

// tickFor leaves a session room for jitter, and for a tick that is half as late again.
func tickFor(s bfd.Schedule) time.Duration {
	if s.Next == bfd.Never {
		return longestTick
	}
	return min((s.Longest-s.Shortest)*2/5, longestTick).Truncate(tickPerByte)
}

// Put starts a session, or with its slot changes it. If it returns no slot, it has let the session go.
func (e *Engine) Put(at Slot, s *Session, now bfd.Instant) (Slot, Refusal) {
	tick := tickFor(s.Control)
	switch {
	case tick < shortestTick:
		return e.refuse(at, TooFast)
	case ethernetLen+max(len(s.Frames[0]), len(s.Frames[1])) > int(programLimitsFRAME_LEN):
		return e.refuse(at, TooLong)
	case at != 0 && tick >= e.notes[at.index()].tick:
	case e.clock.need(tick, now):
	case e.clock.stopped():
		return e.refuse(at, NoClock)
	default:
		return e.refuse(at, Changing)
	}
	if at == 0 {
		var why Refusal
		if at, why = e.add(s); at == 0 {
			return 0, why
		}
	}
	slot := &e.slots[at.index()]
	e.notes[at.index()].tick = tick
	slot.Remote = binary.NativeEndian.Uint32(s.Packet[yourAt:])
	atomic.StoreUint64(&slot.SeenAt, max(atomic.LoadUint64(&slot.SeenAt), e.clock.kernelTime(s.HeardAt)))
	atomic.StoreUint64(&slot.Detect, uint64(s.DetectTime))
	copy(slot.Packets[0][:], s.Packet)
	e.setSender(at, programChannelCONTROL, s, s.Control, tick)
	e.setSender(at, programChannelCV, s, s.CV, longestTick)
	return at, NotAsked
}

func (e *Engine) refuse(at Slot, why Refusal) (Slot, Refusal) {
	if at != 0 {
		e.Remove(at)
	}
	return 0, why
}

// add sets all that cannot change while the session stays.
func (e *Engine) add(s *Session) (Slot, Refusal) {
	at := e.take()
	if at == 0 {
		return 0, Full
	}
	slot := &e.slots[at.index()]
	*slot = programSlot{
		Mark:   max(slot.Mark+uint32(slotCount), uint32(slotCount))&^uint32(slotCount-1) | uint32(at.index()),
		SeenAt: e.clock.kernelTime(s.HeardAt), Sent: s.Counters.Sent, Received: s.Counters.Received,
		Exit: uint32(s.Exit.Kind), Ifindex: uint32(s.Exit.Interface),
	}
	e.notes[at.index()] = note{sent: slot.Sent, received: slot.Received}
	switch s.Exit.Kind {
	case link.ToNeighbour:
		slot.Family = map[frame.Protocol]uint32{frame.IPv4: unix.AF_INET, frame.IPv6: unix.AF_INET6}[s.Protocol]
		copy(slot.Neighbour[:], s.To.Addr().AsSlice())
	case link.Routed:
		way := e.routes.way(ends{s.From.Addr(), s.To.Addr()})
		if way == nil {
			return e.refuse(at, Full)
		} else if why := e.routes.refusal(way); why != NotAsked {
			return e.refuse(at, why)
		}
		way.users++
		slot.Way, e.notes[at.index()].way = uint32(way.index), way
	}
	local := binary.NativeEndian.Uint32(s.Packet[myAt:])
	if e.objects.LspoamIndex.Put(local, uint32(at.index())) != nil {
		return e.refuse(at, Full)
	}
	atomic.StoreUint32(&slot.Local, local)
	if blocks := at.index()/blockLen + 1; uint32(blocks) > e.clock.shared.Blocks {
		for channel := range channels { // a block starts with all its times at zero
			for i := range blockLen {
				e.blocks[(blocks-1)*channels+channel].Due[i] = math.MaxInt64
			}
		}
		atomic.StoreUint32(&e.clock.shared.Blocks, uint32(blocks))
	}
	return at, NotAsked
}

func (t *table) due(at Slot, channel programChannel) (*programBlock, *uint64) {
	block := &t.blocks[at.index()/blockLen*channels+int(channel)]
	return block, &block.Due[at.index()%blockLen]
}

func (e *Engine) setSender(at Slot, channel programChannel, s *Session, when bfd.Schedule, tick time.Duration) {
	tx := &e.slots[at.index()].Senders[channel]
	block, due := e.due(at, channel)
	if when.Next == bfd.Never {
		atomic.StoreUint64(due, math.MaxInt64)
		return
	}
	var room [programLimitsFRAME_LEN]byte
	data := append(append(room[:0], s.Exit.To[:]...), s.Exit.From[:]...)
	data = append(binary.BigEndian.AppendUint16(data, s.Protocol.EtherType()), s.Frames[channel]...)
	shortest, spread := uint64(when.Shortest), uint64(when.Longest-when.Shortest-tick*3/2)
	lastAt := e.clock.kernelTime(s.SentAt)
	loopHasSent := channel == programChannelCONTROL && lastAt > atomic.LoadUint64(&tx.SentAt)
	onSchedule := tx.Shortest == shortest && tx.Spread == spread && !loopHasSent && atomic.LoadUint64(due) != math.MaxInt64
	if onSchedule && bytes.Equal(tx.Frame[:tx.Len], data) {
		return
	}

	// Each time is new, so that the kernel cannot take it for the one that it read before this change.
	next := atomic.SwapUint64(due, math.MaxInt64) + 1
	tx.Shortest, tx.Spread, tx.Len = shortest, spread, uint64(copy(tx.Frame[:], data))
	switch {
	case onSchedule:
	case channel == programChannelCV:
		next = e.clock.kernelTime(when.Next)
	default:
		lastAt = max(lastAt, atomic.LoadUint64(&tx.SentAt))
		atomic.StoreUint64(&tx.SentAt, lastAt)
		next = lastAt + shortest + rand.Uint64N(spread)
	}
	atomic.StoreUint64(due, min(next, math.MaxInt64))
	atomic.AddUint64(&block.Changes, 1)
}

// Progress implements that of bfd.Delegate. If the session is Stuck, it says why.
func (e *Engine) Progress(at Slot) (p bfd.Progress, why Refusal) {
	slot, n := &e.slots[at.index()], &e.notes[at.index()]
	sent, received := atomic.LoadUint64(&slot.Sent), atomic.LoadUint64(&slot.Received)
	p = bfd.Progress{
		SentAt: e.clock.read(&slot.Senders[programChannelCONTROL].SentAt), HeardAt: e.clock.read(&slot.HeardAt), NextCV: bfd.Never,
		Sent: sent - n.sent, Received: received - n.received, Silent: atomic.LoadUint32(&slot.Silent) != 0,
	}
	n.sent, n.received = sent, received
	if _, due := e.due(at, programChannelCV); slot.Senders[programChannelCV].Len != 0 {
		p.NextCV = e.clock.read(due)
	}
	if e.clock.stopped() {
		why = NoClock
	} else if n.way != nil {
		why = e.routes.refusal(n.way)
	}
	if p.Silent && p.HeardAt == 0 { // the packets may have a form that the programs cannot read
		p.Silent, why = false, NoHook
	}
	p.Stuck = why != NotAsked
	return p, why
}

// Leaves reports whether a session's frames still have that exit.
func (e *Engine) Leaves(at Slot, exit link.Exit) bool {
	slot := &e.slots[at.index()]
	for i := range slot.Senders { // a sink may send nothing
		header := slot.Senders[i].Frame[:]
		if slot.Senders[i].Len != 0 && (slot.Ifindex != uint32(exit.Interface) || [6]byte(header) != exit.To || [6]byte(header[6:]) != exit.From) {
			return false
		}
	}
	return slot.Exit == uint32(exit.Kind)
}

// Remove stops a session at once.
func (e *Engine) Remove(at Slot) {
	for _, channel := range [...]programChannel{programChannelCONTROL, programChannelCV} {
		_, due := e.due(at, channel)
		atomic.StoreUint64(due, math.MaxInt64)
	}
	if local := atomic.SwapUint32(&e.slots[at.index()].Local, 0); local != 0 {
		_ = e.objects.LspoamIndex.Delete(local) // the programs heed an entry only if the slot agrees
	}
	if way := e.notes[at.index()].way; way != nil {
		way.users--
	}
	e.notes[at.index()] = note{}
	e.used[at.index()/64] &^= 1 << (at.index() % 64)
	e.count--
}
