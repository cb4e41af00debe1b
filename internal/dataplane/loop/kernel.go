package loop

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/dataplane/steady"
	"github.com/lspoam/lspoam/internal/model/drop"
)

// This file hands the sessions that are steady to the kernel engine. The bfd.Engine says when a
// session is, and takes it back when it changes.

const (
	// retryShift makes a session that the kernel has refused wait up to about a second.
	retryShift = 30
	// A step rechecks a session for each recheckPace since the last, within these limits, so that a
	// recheck of all sessions does not flood the loop.
	recheckPace                  = 100 * time.Microsecond
	fewestRechecks, mostRechecks = 8, 1024
)

// A Kernel is a steady.Engine.
type Kernel interface {
	Put(steady.Slot, *steady.Session, bfd.Instant) (steady.Slot, steady.Refusal)
	Progress(steady.Slot) (bfd.Progress, steady.Refusal)
	Leaves(steady.Slot, link.Exit) bool
	Remove(steady.Slot)
	Hears(*steady.Arrival) (bool, steady.Refusal)
	Expect(steady.Slot, *steady.Arrival)
	Forget(steady.Slot)
	Tend(bfd.Instant) bfd.Instant
	Load() float64
}

// A handover is a session's part of this.
type handover struct {
	slot    steady.Slot
	refusal steady.Refusal
	// refusedIn is the time of the last refusal, shifted by retryShift.
	refusedIn uint8
	// checked is the loop's count of rechecks.
	checked uint16
}

// handovers is the loop's part.
type handovers struct {
	rechecks     uint16
	tendedAt     bfd.Instant
	rechecksLeft int // in this step

	// Scratch:
	session       steady.Session
	arrival       steady.Arrival
	routed, heard frame.Template
}

// Recheck has the loop see each session's next packet, after a change to what it accepts.
func (l *Loop) Recheck() { l.post(l.recheck) }

func (l *Loop) recheck() { l.handovers.rechecks++ }

func (l *Loop) tendKernel() bfd.Instant {
	if l.options.Kernel == nil {
		return bfd.Never
	}
	h := &l.handovers
	h.rechecksLeft, h.tendedAt = int(min(max(l.now.Sub(h.tendedAt)/recheckPace, fewestRechecks), mostRechecks)), l.now
	return l.options.Kernel.Tend(l.now)
}

// expectAgain is for a packet that the session has accepted, and that says Up.
func (l *Loop) expectAgain(e *entry, a *arrival) {
	kernel, h := l.options.Kernel, &e.Data.handover
	if a.mep != nil && !e.Delegated() || !e.Delegated() && l.mustWait(h) || refusalOf(e) != steady.NotAsked {
		return
	}
	if a.packet.Flags&(bfd.Poll|bfd.Final) != 0 || a.renumbering != nil || e.Data.isTolerated(a) {
		if e.Delegated() {
			kernel.Forget(h.slot)
		}
		return
	}
	arrival := l.describe(a)
	hears, why := false, steady.OtherLink
	if arrival != nil {
		hears, why = kernel.Hears(arrival)
	}
	if !hears {
		l.engine.Recall(l.now, e)
		l.noteRefusal(h, why)
		return
	}
	if l.engine.Delegate(l.now, e); e.Delegated() {
		kernel.Expect(h.slot, arrival)
		if !arrival.CV {
			h.checked = l.handovers.rechecks
		}
	}
}

// isTolerated knows a packet on a twin path, which the session takes only until that has its own.
func (w *wire) isTolerated(a *arrival) bool { return w.Bound && !a.cameOn(&w.Transport) }

func (l *Loop) noteRefusal(h *handover, why steady.Refusal) {
	h.refusal, h.refusedIn = why, uint8(l.now>>retryShift)
}

func (l *Loop) mustWait(h *handover) bool {
	return h.refusal > steady.Changing && h.refusedIn == uint8(l.now>>retryShift)
}

// refusalOf returns what keeps a session in the loop whatever its packets are, or NotAsked.
func refusalOf(e *entry) steady.Refusal {
	switch key := e.Key(); {
	case e.Mode() == bfd.Initiator:
		return steady.Seamless
	case key != nil && (key.Type() == bfd.MeticulousKeyedMD5 || key.Type() == bfd.MeticulousKeyedSHA1):
		return steady.Meticulous
	default:
		return steady.NotAsked
	}
}

func (l *Loop) whyInLoop(e *entry) steady.Refusal {
	switch {
	case l.options.Kernel == nil, e.Delegated():
		return steady.NotAsked
	case e.State() != bfd.Up:
		return cmp.Or(refusalOf(e), steady.Changing)
	default:
		return cmp.Or(refusalOf(e), e.Data.handover.refusal, steady.Changing)
	}
}

// describe returns a packet as it was on its interface, or nil if the kernel has unwrapped it.
func (l *Loop) describe(a *arrival) *steady.Arrival {
	arrival := &l.handovers.arrival
	*arrival = steady.Arrival{CV: a.mep != nil, Packet: a.raw}
	switch ethernet, ok := a.port.Link.(interface{ Index() int }); {
	case ok:
		end := cap(a.frame.Data) - cap(a.raw) + len(a.raw) + len(a.mep)
		arrival.Interface, arrival.Frame, arrival.Labelled = ethernet.Index(), a.frame.Data[:end], a.frame.Protocol == frame.MPLS
	case a.Routed && a.Interface != 0:
		l.handovers.heard.Reset(&frame.Headers{Src: a.Src, Dst: a.Dst, TTL: a.TTL})
		arrival.Interface, arrival.Frame = a.Interface, l.handovers.heard.Fill(a.Message)
	default:
		return nil
	}
	return arrival
}

func (r *Route) exit() (link.Exit, steady.Refusal) {
	if r.Port == nil || r.Port.removed {
		return link.Exit{}, steady.NoRoute
	}
	exiter, ok := r.Port.Link.(link.Exiter)
	if !ok {
		return link.Exit{}, steady.OtherLink
	}
	switch exit, err := exiter.Exit(r.To, r.MAC); {
	case err != nil:
		return link.Exit{}, steady.NoRoute
	case exit.Kind == 0:
		return exit, steady.OtherLink
	default:
		return exit, steady.NotAsked
	}
}

// Take implements bfd.Delegate.
func (h host) Take(e *entry, s *bfd.Steady) bool {
	w, session := &e.Data, &h.handovers.session
	if w.handover.slot == 0 && h.mustWait(&w.handover) {
		return false
	}
	exit, why := w.exit()
	if exit.Kind == 0 || w.sendErr != nil || w.handover.slot != 0 && !h.options.Kernel.Leaves(w.handover.slot, exit) {
		h.Release(e)
		h.noteRefusal(&w.handover, cmp.Or(why, steady.NoRoute))
		return false
	}
	*session = steady.Session{Steady: s, Counters: e.Status().Counters, Exit: exit, To: w.To, Protocol: w.Template.Protocol()}
	session.Frames[0] = w.Template.Fill(s.Packet)
	if exit.Kind != link.Framed {
		session.From = netip.AddrPortFrom(cmp.Or(w.From, exit.Local.Addr()), exit.Local.Port())
		routed := &h.handovers.routed
		routed.Reset(&frame.Headers{Src: session.From, Dst: w.To, TTL: oneHopTTL, TOS: link.NetworkControl})
		session.Frames[0], session.Protocol = routed.Fill(s.Packet), routed.Protocol()
	}
	if v := w.verifier; s.CV.Next != bfd.Never {
		h.scratch = append(append(h.scratch[:0], s.Packet...), v.own...)
		session.Frames[1] = v.template.Fill(h.scratch)
	}
	w.handover.slot, why = h.options.Kernel.Put(w.handover.slot, session, h.now)
	h.noteRefusal(&w.handover, why)
	return w.handover.slot != 0
}

// Progress implements bfd.Delegate.
func (h host) Progress(e *entry) bfd.Progress {
	w, kernel := &e.Data, h.options.Kernel
	p, why := kernel.Progress(w.handover.slot)
	if exit, _ := w.exit(); !kernel.Leaves(w.handover.slot, exit) {
		p.Stuck, why = true, steady.Changing
	}
	if p.Stuck {
		h.noteRefusal(&w.handover, why)
	}
	if p.Sent > 0 {
		w.sent.repeat(p.SentAt)
	}
	if p.Received > 0 {
		w.received.repeat(p.HeardAt)
		w.discard.reason = drop.None
	}
	if all := &h.handovers; w.handover.checked != all.rechecks && all.rechecksLeft > 0 {
		w.handover.checked, all.rechecksLeft = all.rechecks, all.rechecksLeft-1
		kernel.Forget(w.handover.slot)
	}
	return p
}

// Release implements bfd.Delegate.
func (h host) Release(e *entry) {
	if slot := &e.Data.handover.slot; *slot != 0 {
		h.options.Kernel.Remove(*slot)
		*slot = 0
	}
}
