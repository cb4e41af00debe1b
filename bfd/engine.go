package bfd

import (
	"fmt"
	"math/rand/v2"
	"time"
)

const (
	// reportRetry is how soon a change is offered again to a Host that refused it.
	reportRetry = time.Millisecond
	// maxLinger limits how long a retired session keeps sending AdminDown, whatever timers the
	// peer advertised.
	maxLinger = 30 * time.Second
)

// A Host connects an Engine to the world. Its methods must not block, and must
// not call the engine.
type Host[T any] interface {
	// Send queues a packet, whose bytes are valid only during the call.
	Send(e *Entry[T], packet []byte)
	// SendCV is Send for what Session.TransmitCV returns.
	SendCV(e *Entry[T], packet []byte)
	// Report tells that either end's state or diagnostic has changed, that a
	// mis-connection, a change of key, Status.Slowed or Status.Throttled began or ended, or that the
	// entry is Gone. If it returns false, the entry is offered again later, as it is by then. So a
	// busy host may miss a state in between, but never the last.
	Report(e *Entry[T]) bool
}

// An Entry is a session in an Engine.
type Entry[T any] struct {
	link    wheelLink[T]
	session Session

	goneAt     Instant // Never until it is retired
	gone       bool
	graces     uint8 // timeouts postponed since the last valid packet
	last       condition
	unreported bool

	// Data is the host's own, such as the headers for this session's packets.
	Data T
}

// A condition is the part of a session whose changes are reported.
type condition struct {
	state, peerState                         State
	diag, peerDiag                           Diag
	misconnected, rolling, slowed, throttled bool
}

func (s *Session) condition() condition {
	return condition{s.state, s.peer.State, s.diag, s.peer.Diag, s.misconnectedUntil != Never, s.nextKey() != nil, s.isSlowed(), s.isThrottled()}
}

// State returns the session's state.
func (e *Entry[T]) State() State { return e.session.State() }

// Mode returns the session's mode.
func (e *Entry[T]) Mode() Mode { return e.session.config.Mode }

// Timers returns the configured timers, which the session may not be advertising.
func (e *Entry[T]) Timers() Timers { return e.session.config.Timers }

// Key returns the session's key, or nil.
func (e *Entry[T]) Key() *Key { return e.session.config.Key }

// Misconnected reports whether the session has a mis-connectivity defect.
func (e *Entry[T]) Misconnected() bool { return e.session.misconnectedUntil != Never }

// Remote returns the peer's discriminator, or zero if it is unknown.
func (e *Entry[T]) Remote() Discriminator { return e.session.Remote() }

// Held reports whether the peer has confirmed a Hold. See Session.Held.
func (e *Entry[T]) Held() bool { return e.session.Held() }

// Status returns a snapshot of the session.
func (e *Entry[T]) Status() Status { return e.session.Status() }

// Gone reports whether the entry has left its engine.
func (e *Entry[T]) Gone() bool { return e.gone }

// An Engine runs sessions, each with data of type T. Make one with NewEngine.
type Engine[T any] struct {
	host      Host[T]
	random    rand.Source
	entries   map[Discriminator]*Entry[T]
	wheel     wheel[T]
	txBatches txBatches
	delegate  Delegate[T] // nil if there is none

	packet     [maxPacketLen]byte
	steady     Steady      // scratch for the delegate
	due        []*Entry[T] // scratch for Advance
	unreported []*Entry[T] // oldest first; each entry at most once

	wakeAt Instant // what Advance last returned
	stall  stall
	stalls Stalls
}

// NewEngine returns an engine with no sessions. random gives jitter and first
// sequence numbers, so outside tests it must be unpredictable.
func NewEngine[T any](host Host[T], random rand.Source) *Engine[T] {
	return &Engine[T]{host: host, random: random, entries: make(map[Discriminator]*Entry[T]), wakeAt: Never}
}

// Add starts a session. Unless it is passive, it sends its first packet at once.
func (e *Engine[T]) Add(now Instant, c Config, data T) (*Entry[T], error) {
	return e.AddWith(now, c, data, func(*Session) {})
}

// AddWith is Add, but lets prepare alter the session before it sends anything.
func (e *Engine[T]) AddWith(now Instant, c Config, data T, prepare func(*Session)) (*Entry[T], error) {
	if e.entries[c.Local] != nil {
		return nil, fmt.Errorf("discriminator %v is in use", c.Local)
	}
	session, err := NewSession(c, e.nextRandom())
	if err != nil {
		return nil, err
	}
	entry := &Entry[T]{session: session, goneAt: Never, Data: data}
	prepare(&entry.session)
	entry.last = entry.session.condition()
	e.entries[c.Local] = entry
	e.sendDue(entry, now)
	return entry, nil
}

// Lookup returns the entry with that local discriminator, or nil.
func (e *Engine[T]) Lookup(local Discriminator) *Entry[T] { return e.entries[local] }

// Receive gives a packet to an entry's session, as Session.Receive does, and
// sends any answer.
func (e *Engine[T]) Receive(now Instant, entry *Entry[T], p *Packet, raw []byte) Discard {
	e.collect(now, entry)
	return e.received(now, entry, entry.session.Receive(now, p, raw))
}

// ReceiveCV is Receive for Session.ReceiveCV.
func (e *Engine[T]) ReceiveCV(now Instant, entry *Entry[T], p *Packet, raw []byte) Discard {
	e.collect(now, entry)
	return e.received(now, entry, entry.session.ReceiveCV(now, p, raw))
}

func (e *Engine[T]) received(now Instant, entry *Entry[T], verdict Discard) Discard {
	if verdict == Accepted {
		entry.graces = 0
	}
	// Only a Final or a change of state is sent from here. Periodic packets wait for Advance, so
	// that an engine that is behind does not send more than it reads.
	if out := &entry.session.out; out.finalOwed || out.changeUnsent {
		e.sendDue(entry, now)
	} else if !entry.gone {
		e.reschedule(entry, now)
	}
	if verdict == Accepted {
		e.follow(now, entry)
	}
	return verdict
}

// Update lets change alter an entry's session, and sends what follows from it.
func (e *Engine[T]) Update(now Instant, entry *Entry[T], change func(*Session)) {
	key := entry.Key()
	e.collect(now, entry)
	change(&entry.session)
	if entry.Key() != key { // the delegate expects packets with the old one
		e.release(entry)
	}
	e.sendDue(entry, now)
	e.follow(now, entry)
	if entry.Key() != key && !entry.gone {
		e.report(entry)
	}
}

// Retire takes a session to AdminDown, keeps it for a detection time of either
// end (RFC 5880 sections 6.8.1 and 6.8.16), and then reports it Gone.
func (e *Engine[T]) Retire(now Instant, entry *Entry[T]) {
	s := &entry.session
	e.collect(now, entry)
	s.Disable(DiagAdminDown)
	linger := max(s.detectTime, time.Duration(s.advertised.DetectMult)*s.txInterval())
	entry.goneAt = min(entry.goneAt, now.Add(min(linger, maxLinger)))
	e.sendDue(entry, now)
}

// Remove drops a session at once, without telling its peer, and reports it Gone.
func (e *Engine[T]) Remove(entry *Entry[T]) {
	if entry.gone {
		return
	}
	entry.gone = true
	e.release(entry)
	delete(e.entries, entry.session.config.Local)
	e.wheel.remove(entry)
	e.report(entry)
}

// Advance declares timeouts, sends what is due, and returns when to call it
// next, or Never. When much is due it does a part and returns now, so that the
// caller can read its clock and its packets. Call it after each round of other calls, too.
//
// Every packet that arrived up to drained must have been given to Receive: no
// timeout later than that is declared. It is at most now.
func (e *Engine[T]) Advance(now, drained Instant) Instant {
	e.noticeStall(now)
	e.retryReports()
	e.due = e.wheel.advance(now, e.due[:0])
	for _, entry := range e.due {
		if now >= entry.goneAt {
			e.Remove(entry)
			continue
		}
		e.collect(now, entry)
		e.postponeTimeout(entry, now)
		entry.session.Expire(drained)
		e.sendDue(entry, now)
		if e.delegate != nil && entry.session.needsOffer(now) {
			e.follow(now, entry)
		}
	}
	clear(e.due)

	e.wakeAt = max(e.wheel.earliest(), now)
	if len(e.unreported) > 0 {
		e.wakeAt = min(e.wakeAt, now.Add(reportRetry))
	}
	return e.wakeAt
}

// sendDue sends the packets that the session owes, and reschedules it. Call it after any
// change to the session.
func (e *Engine[T]) sendDue(entry *Entry[T], now Instant) {
	if entry.gone {
		return
	}
	s := &entry.session
	if s.delegated && !s.isSteady() {
		e.release(entry)
	}
	for s.owesPacket(now) {
		last := s.out.lastAt
		e.host.Send(entry, s.transmit(e.packet[:], now, e.nextRandom()))
		if s.out.lastAt != last {
			e.txBatches.join(s)
		}
	}
	if now >= s.cvAt() {
		e.host.SendCV(entry, s.TransmitCV(e.packet[:], now, e.nextRandom()))
	}
	e.reschedule(entry, now)
}

// reschedule puts the session's next deadline on the wheel, and reports any change to the
// host. It sends nothing.
func (e *Engine[T]) reschedule(entry *Entry[T], now Instant) {
	s := &entry.session
	if s.delegated && !s.isSteady() {
		e.release(entry)
	}
	at := min(s.Deadline(), entry.goneAt)
	if s.delegated {
		at = min(at, s.nextLook(now))
	}
	e.wheel.schedule(entry, at)
	if c := s.condition(); c != entry.last {
		entry.last = c
		e.report(entry)
	}
}

func (e *Engine[T]) nextRandom() uint32 { return uint32(e.random.Uint64()) }

func (e *Engine[T]) report(entry *Entry[T]) {
	if entry.unreported {
		return
	}
	if len(e.unreported) == 0 { // otherwise it waits behind the older reports
		taken := e.host.Report(entry)
		if taken {
			return
		}
	}
	entry.unreported = true
	e.unreported = append(e.unreported, entry)
}

func (e *Engine[T]) retryReports() {
	for len(e.unreported) > 0 {
		taken := e.host.Report(e.unreported[0])
		if !taken {
			return
		}
		e.unreported[0].unreported = false
		e.unreported[0] = nil
		e.unreported = e.unreported[1:]
	}
}
