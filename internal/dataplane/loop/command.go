package loop

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/dataplane/reflector"
	"github.com/lspoam/lspoam/internal/model/histogram"
	"github.com/lspoam/lspoam/mpls"
)

// statusesPerCommand keeps a long listing from delaying packets.
const statusesPerCommand = 256

// post has the loop run f, in the order of posting.
func (l *Loop) post(f func()) {
	l.commands <- f
	l.options.Clock.Wake()
}

// call posts f and waits for it.
func (l *Loop) call(f func()) {
	done := make(chan struct{})
	l.post(func() { f(); close(done) })
	<-done
}

func (l *Loop) postFor(local bfd.Discriminator, f func(*entry)) {
	l.post(func() {
		if e := l.engine.Lookup(local); e != nil {
			f(e)
		}
	})
}

// rewire is postFor for a change to how a session's packets come or go.
func (l *Loop) rewire(local bfd.Discriminator, f func(*entry)) {
	l.postFor(local, func(e *entry) {
		f(e)
		l.engine.Recall(l.now, e)
	})
}

// Add starts a session. Its timers must be valid, and its discriminator unused.
// prepare may alter it before it sends anything.
func (l *Loop) Add(c bfd.Config, t Transport, prepare func(*bfd.Session, bfd.Instant)) {
	l.post(func() {
		if l.options.Displace != nil {
			l.options.Displace(c.Local)
		}
		e, err := l.engine.AddWith(l.now, c, wire{Transport: t}, func(s *bfd.Session) {
			l.replaceRetired(s, &t)
			prepare(s, l.now)
		})
		if err != nil {
			panic(err)
		}
		if t.Bound {
			l.channels.Add(t.channel(), e)
		}
		if t.peering != nil {
			l.addPeer(e)
		}
		l.enlistResumed(e)
	})
}

// Update runs change on the loop's goroutine, if the session is still there.
func (l *Loop) Update(local bfd.Discriminator, change func(*bfd.Session)) {
	l.postFor(local, func(e *entry) { l.engine.Update(l.now, e, change) })
}

// UpdateAt is Update for a change that needs the loop's time.
func (l *Loop) UpdateAt(local bfd.Discriminator, change func(*bfd.Session, bfd.Instant)) {
	l.Update(local, func(s *bfd.Session) { change(s, l.now) })
}

// Reroute changes how a session's packets leave.
func (l *Loop) Reroute(local bfd.Discriminator, r Route) {
	l.rewire(local, func(e *entry) { e.Data.Route = r })
}

// Rebind changes where a session's packets arrive.
func (l *Loop) Rebind(local bfd.Discriminator, in In) {
	l.postFor(local, func(e *entry) { l.rebind(e, in) })
}

func (l *Loop) rebind(e *entry, in In) {
	if e.Data.Bound && !e.Gone() && !l.isMuted(e) {
		l.channels.Remove(e.Data.channel(), e)
		l.channels.Add(in.channel(), e)
	}
	if e.Data.In != in {
		e.Data.In = in
		l.engine.Recall(l.now, e)
	}
}

// SetFarAddress is for a session with FixedRemote. Its discriminators are easy to guess, so its
// routed packets must come from that address, or from one in accept.from.
func (l *Loop) SetFarAddress(local bfd.Discriminator, far netip.Addr) {
	l.rewire(local, func(e *entry) { l.farAddresses[e] = far })
}

// Verify starts or changes a session's connectivity verification. Nil ends it.
func (l *Loop) Verify(local bfd.Discriminator, v *Verification) {
	next := newVerifier(v)
	l.postFor(local, func(e *entry) {
		l.engine.Recall(l.now, e)
		if old := e.Data.verifier; old != nil && next != nil {
			next.findings = old.findings
		}
		e.Data.verifier = next
		l.engine.Update(l.now, e, func(s *bfd.Session) {
			s.SetCV(next != nil && e.Data.Kind == frame.BFDOnGACh)
			if next != nil && v.Delay > 0 {
				s.DelayCV(l.now.Add(v.Delay))
			}
		})
	})
}

// Retire sends AdminDown for a detection time, and then reports the session Gone. It
// stops sending sooner if another session takes its place.
func (l *Loop) Retire(local bfd.Discriminator) { l.postFor(local, l.retire) }

// Remove drops a session at once, and reports it Gone.
func (l *Loop) Remove(local bfd.Discriminator) { l.postFor(local, l.engine.Remove) }

// SetLabel says whether an incoming label ends at this node.
func (l *Loop) SetLabel(label mpls.Label, ours bool, group LabelGroup) {
	l.post(func() {
		if l.labels.set(label, ours); !ours {
			l.recheck()
		}
		delete(l.labelChanges.groups, channel(label))
		if group != 0 {
			l.labelChanges.groups[channel(label)] = group
		}
	})
}

// SetPseudowire says what may arrive on a pseudowire, or with nil that there is none.
func (l *Loop) SetPseudowire(in In, p *Pseudowire) {
	var own *pseudowire
	if p != nil {
		own = &pseudowire{*p, []byte(p.Cookie)}
	}
	l.post(func() {
		l.recheck()
		if own == nil {
			delete(l.pseudowires, in.channel())
		} else {
			l.pseudowires[in.channel()] = own
		}
		if in.L2TP == 0 {
			l.pwLabels.set(in.Label, own != nil)
		}
	})
}

// UpdateReflector runs change on the loop's goroutine.
func (l *Loop) UpdateReflector(change func(*reflector.Reflector, bfd.Instant)) {
	l.post(func() { change(l.options.Reflector, l.now) })
}

// HoldReflector asks the reflector's initiators to bear a silence of d. Zero restores their interval.
func (l *Loop) HoldReflector(d time.Duration) {
	l.post(func() { l.options.Reflector.Hold(l.now, d) })
}

// ReflectorHeld reports whether every initiator has had the time to hear of HoldReflector.
// That takes at most the hold itself.
func (l *Loop) ReflectorHeld() (held bool) {
	l.call(func() { held = l.options.Reflector.Held(l.now) })
	return held
}

// ResumeReflector tells a new process's reflector of the hold that the previous process asked
// for. The answers return to the usual interval after settle.
func (l *Loop) ResumeReflector(hold, settle time.Duration) {
	l.post(func() { l.options.Reflector.Resume(l.now, hold, settle) })
}

// SetService takes a discriminator out of service or puts it back, if the reflector knows it.
func (l *Loop) SetService(d bfd.Discriminator, inService bool) (changed, known bool) {
	l.call(func() {
		known = l.options.Reflector.Has(d)
		changed = known && l.options.Reflector.SetService(d, inService)
	})
	return changed, known
}

// ReflectorKeys returns the keys that each target answers, the present one first.
func (l *Loop) ReflectorKeys() (all map[bfd.Discriminator][]*bfd.Key) {
	l.call(func() { all = l.options.Reflector.KeysInUse(l.now) })
	return all
}

// Targets returns the reflector's targets, by discriminator.
func (l *Loop) Targets() (all []reflector.Status) {
	l.call(func() { all = l.options.Reflector.Statuses() })
	slices.SortFunc(all, func(x, y reflector.Status) int { return cmp.Compare(x.Discriminator, y.Discriminator) })
	return all
}

// Statuses returns the status of each of those sessions.
func (l *Loop) Statuses(locals []bfd.Discriminator) []Status {
	statuses := make([]Status, 0, len(locals))
	for chunk := range slices.Chunk(locals, statusesPerCommand) {
		l.call(func() {
			for _, local := range chunk {
				status := Status{Gone: true}
				if e := l.engine.Lookup(local); e != nil {
					l.claimWhilePassive(e)
					l.engine.Collect(l.now, e)
					status = l.statusOf(e)
				}
				statuses = append(statuses, status)
			}
		})
	}
	return statuses
}

// Unheld counts those sessions whose peers have yet to confirm a Hold.
func (l *Loop) Unheld(locals []bfd.Discriminator) (n int) {
	for chunk := range slices.Chunk(locals, statusesPerCommand) {
		l.call(func() {
			for _, local := range chunk {
				if e := l.engine.Lookup(local); e != nil && !e.Held() {
					n++
				}
			}
		})
	}
	return n
}

// SetPaused stops all reading, timing and sending, or starts them again. Commands are
// still run.
func (l *Loop) SetPaused(paused bool) {
	l.Flush()
	l.call(func() { l.paused = paused })
}

// Vitals is how well the loop has been served.
type Vitals struct {
	bfd.Stalls
	// Lateness is how long after it was due each step began.
	Lateness histogram.Histogram
	// Overflows counts the frames that the links had no room for.
	Overflows uint64
	Load      Load
}

// Vitals returns the counts so far.
func (l *Loop) Vitals() (v Vitals) {
	l.call(func() {
		v = Vitals{Stalls: l.engine.Stalls(), Lateness: l.lateness, Load: l.load()}
		for _, p := range *l.ports.Load() {
			v.Overflows += p.Link.Overflows()
		}
	})
	return v
}

// Flush returns when all that earlier commands had to send has been sent.
func (l *Loop) Flush() {
	l.call(func() {
		for _, p := range *l.ports.Load() {
			p.flush(l.options.Drops)
		}
	})
}
