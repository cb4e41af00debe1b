package integration

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/cli/client"
)

// A tap notes the kernel's time of arrival of labelled BFD packets.
type tap struct {
	mu       sync.Mutex
	arrivals map[int][]time.Time // by label
}

// tapLabels taps one label in every so many, so that it adds little load.
func (h *host) tapLabels(every uint32) *tap {
	const etherType, destinationPort, topLabel = 12, 14 + 4 + 20 + 2, 14
	program, err := bpf.Assemble([]bpf.Instruction{
		bpf.LoadAbsolute{Off: etherType, Size: 2}, bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: unix.ETH_P_MPLS_UC, SkipTrue: 7},
		bpf.LoadAbsolute{Off: destinationPort, Size: 2}, bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: 3784, SkipTrue: 5},
		bpf.LoadAbsolute{Off: topLabel, Size: 4}, bpf.ALUOpConstant{Op: bpf.ALUOpShiftRight, Val: 12}, bpf.ALUOpConstant{Op: bpf.ALUOpMod, Val: every},
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: 0, SkipTrue: 1}, bpf.RetConstant{Val: topLabel + 4}, bpf.RetConstant{},
	})
	must(h.t, err)
	// Only a socket for all protocols sees a frame before the kernel engine takes it.
	fd := h.packetSocket()
	must(h.t, errors.Join(
		unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1),
		unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(program)), Filter: (*unix.SockFilter)(unsafe.Pointer(&program[0]))}),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1)))
	t := &tap{arrivals: make(map[int][]time.Time)}
	frame, control := make([]byte, 128), make([]byte, 64)
	repeatUntilCleanup(h.t, func() {
		time.Sleep(5 * ms)
		for {
			// A longer frame was queued before the filter.
			n, _, _, _, err := unix.Recvmsg(fd, frame, control, unix.MSG_DONTWAIT)
			if err != nil {
				return
			} else if n == topLabel+4 {
				stamp, label := control[unix.CmsgLen(0):], int(binary.BigEndian.Uint32(frame[topLabel:])>>12)
				t.mu.Lock()
				t.arrivals[label] = append(t.arrivals[label], time.Unix(int64(binary.NativeEndian.Uint64(stamp)), int64(binary.NativeEndian.Uint64(stamp[8:]))))
				t.mu.Unlock()
			}
		}
	})
	return t
}

// take returns what has arrived since the last call.
func (t *tap) take() map[int][]time.Time {
	t.mu.Lock()
	defer t.mu.Unlock()
	taken := t.arrivals
	t.arrivals = make(map[int][]time.Time)
	return taken
}

// repeatUntilCleanup runs f again and again on a thread of its own.
func repeatUntilCleanup(t testing.TB, f func()) {
	var running sync.WaitGroup
	running.Go(func() {
		for runtime.LockOSThread(); t.Context().Err() == nil; {
			f()
		}
	})
	t.Cleanup(running.Wait)
}

// A span is a time in which a core should have run a thread, and did not.
type span struct{ from, to time.Time }

func (s span) length() time.Duration { return s.to.Sub(s.from) }

// aboveTheDaemons is for a probe that the daemons cannot delay.
var aboveTheDaemons = &unix.SchedAttr{Policy: unix.SCHED_FIFO, Priority: 90, Flags: unix.SCHED_FLAG_RESET_ON_FORK}

// probeCores sleeps on each core, 1 ms at a time. The result returns every overshoot so far
// of at least that length. A long list would stall the probe itself, each time that it grows.
func probeCores(t testing.TB, policy *unix.SchedAttr, least time.Duration) func() []span {
	var mu sync.Mutex
	var late []span
	for core := range runtime.NumCPU() {
		pin := sync.OnceFunc(func() {
			var only unix.CPUSet
			only.Set(core)
			if err := errors.Join(unix.SchedSetaffinity(0, &only), unix.SchedSetAttr(0, policy, 0)); err != nil {
				t.Log("a probe runs as an ordinary thread:", err)
			}
		})
		repeatUntilCleanup(t, func() {
			pin()
			due, rest := time.Now().Add(ms), unix.NsecToTimespec(int64(ms))
			for err := error(unix.EINTR); errors.Is(err, unix.EINTR); {
				err = unix.Nanosleep(&rest, &rest)
			}
			if s := (span{due, time.Now()}); s.length() >= least {
				mu.Lock()
				defer mu.Unlock()
				late = append(late, s)
			}
		})
	}
	return func() []span {
		mu.Lock()
		defer mu.Unlock()
		return slices.Clone(late)
	}
}

// measureIntervals checks RFC 5880 section 6.8.7 on the wire.
func measureIntervals(t *testing.T) {
	timeIntervals(t, withLSPs, load{5000, 50 * ms}.shortened(), scaled[uint32](50, 1))
}

// timeIntervals taps one LSP in every so many.
func timeIntervals(t *testing.T, c contender, l load, every uint32) {
	r := c.start(t, l)
	if r.settle(l.sessions); r[0].onKernel {
		r.awaitKernel(l)
	}
	probed := probeCores(t, aboveTheDaemons, ms/2)
	tap := r[1].host.tapLabels(every)
	time.Sleep(scaled(30*time.Second, 500*ms))
	stalls := probed()

	var shares, gaps sample
	inStall, otherwise := 0, 0
	for _, times := range tap.take() {
		for i := 1; i < len(times); i++ {
			share := float64(times[i].Sub(times[i-1])) / float64(l.interval)
			gaps = append(gaps, inMS(times[i].Sub(times[i-1])))
			// A packet that was held up makes the interval before it long, and may make the next short.
			heldUp := map[bool]time.Time{true: times[i], false: times[i-1]}[share > 1]
			switch {
			case share >= 0.75 && share <= 1:
				shares = append(shares, 100*share)
			case slices.ContainsFunc(stalls, func(s span) bool { return s.from.Before(heldUp) && heldUp.Sub(s.to) < l.interval/4 }):
				inStall++
			default:
				otherwise++
			}
		}
	}
	if len(shares) == 0 {
		t.Fatal("no interval was in range")
	}
	report(fmt.Sprintf("Intervals on the wire, %s, %v", c.name, l),
		"%d in range, at %v %%; %d outside it after one of %d stalls of a probe; %d otherwise; of all, least %.2f ms, p1 %.2f, p99 %.2f, most %.2f",
		len(shares), shares, inStall, len(stalls), otherwise, slices.Min(gaps), gaps.quantile(0.01), gaps.quantile(0.99), slices.Max(gaps))
}

// A downEvent is a session's departure from Up, as a client of the API learns of it.
type downEvent struct {
	label             int
	declared, learned time.Time
}

func (d *daemon) watchDowns() <-chan downEvent {
	ctx, cancel := context.WithCancel(context.Background())
	events, err := client.New(d.socket).Watch(ctx, &api.WatchRequest{EventsOnly: true})
	must(d.t, err)
	events.ResponseHeader()
	d.t.Cleanup(cancel)
	downs := make(chan downEvent, 1<<16)
	go func() {
		for events.Receive() {
			if e := events.Msg(); e.GetKind() == "state" && e.GetPreviousState() == "up" {
				var i int
				_, _ = fmt.Sscanf(e.GetName(), "p%d", &i)
				downs <- downEvent{firstLabel + i, e.GetTime().AsTime(), time.Now()}
			}
		}
	}()
	return downs
}

func receiveDown(t *testing.T, downs <-chan downEvent) downEvent {
	select {
	case e := <-downs:
		return e
	case <-time.After(patience):
		t.Fatal("a failure was missed")
		panic("unreachable")
	}
}

func measureDetection(t *testing.T) { timeDetection(t, withLSPs, end.pause) }

// timeDetection silences the egress, and counts from each session's last packet.
func timeDetection(t *testing.T, c contender, silence func(end) (undo func())) {
	l := load{10, 10 * ms}.shortened()
	r := c.start(t, l)
	r.settle(l.sessions)
	tap, downs, probed := r[0].host.tapLabels(1), r[0].daemon.watchDowns(), probeCores(t, &unix.SchedAttr{}, 0)
	var declared, learned, timer sample
	for range scaled(200, 1) {
		if r[0].onKernel {
			r.awaitKernel(l)
		}
		time.Sleep(5 * l.interval)
		for len(downs) > 0 {
			<-downs
		}
		undo := silence(r[1])
		var events []downEvent
		for range l.sessions {
			events = append(events, receiveDown(t, downs))
		}
		time.Sleep(20 * ms) // for the tap
		arrivals := tap.take()
		for _, e := range events {
			due := slices.MaxFunc(arrivals[e.label], time.Time.Compare).Add(3 * l.interval)
			declared, learned = append(declared, inMS(e.declared.Sub(due))), append(learned, inMS(e.learned.Sub(due)))
		}
		undo()
		r.awaitUp(l.sessions)
	}
	for _, s := range probed() {
		timer = append(timer, inMS(s.length()))
	}
	report(fmt.Sprintf("From the end of the detection time to the event, %s, %v", c.name, l),
		"least %.2f ms, median %.2f, p99 %.2f, of %d; at a client, median %.2f and p99 %.2f; the machine's timer is late by %.2f at p99",
		slices.Min(declared), declared.median(), declared.quantile(0.99), len(declared), learned.median(), learned.quantile(0.99), timer.quantile(0.99))
}

// measureGrace freezes both ends, as a paused machine would. Then both go on, or only the ingress.
func measureGrace(t *testing.T) {
	l := load{100, 10 * ms}.shortened()
	r := withLSPs.start(t, l)
	downs := r[0].daemon.watchDowns()
	freeze := func() (ended time.Time) {
		r.awaitUp(l.sessions)
		time.Sleep(10 * l.interval)
		r[0].signal(unix.SIGSTOP)
		r[1].signal(unix.SIGSTOP)
		time.Sleep(10 * l.interval)
		ended = time.Now()
		r[0].signal(unix.SIGCONT)
		return ended
	}
	rounds := scaled(20, 1)
	for range rounds {
		freeze()
		r[1].signal(unix.SIGCONT)
	}
	time.Sleep(10 * l.interval)
	falseDowns := len(downs)
	var took sample
	for range rounds {
		r.awaitUp(l.sessions)
		time.Sleep(5 * l.interval)
		for len(downs) > 0 {
			<-downs
		}
		ended := freeze()
		var last downEvent
		for range l.sessions {
			last = receiveDown(t, downs)
		}
		took = append(took, inMS(last.declared.Sub(ended)))
		r[1].signal(unix.SIGCONT)
	}
	report(fmt.Sprintf("Both ends frozen for ten intervals, %v", l), "%d false Downs in %d rounds; if one stays frozen, all are Down %v ms after the other goes on", falseDowns, rounds, took)
}
