package bfd

import (
	"bytes"
	"testing"
	"time"
)

// A card is a Delegate for both ends of a pairs. It moves packets only when asked for Progress.
type card struct {
	*pairs
	held          map[Discriminator]*Steady
	heardUntil    Instant
	stuck, silent bool
}

func newCard(t *testing.T, timers Timers, key *Key) (*card, *Entry[*sendLog]) {
	c := &card{pairs: newPairs(t, 1, timers, key), held: map[Discriminator]*Steady{}, heardUntil: Never}
	c.SetDelegate(c)
	c.run(3 * timers.DesiredMinTx) // for the Poll
	for _, e := range c.entries {
		if c.Delegate(c.now, e); !e.Delegated() {
			t.Fatalf("not delegated: %+v", e.Status())
		}
	}
	return c, c.Lookup(1)
}

func (c *card) Take(e *Entry[*sendLog], s *Steady) bool {
	kept := *s
	kept.Packet = bytes.Clone(s.Packet)
	c.held[e.Status().Local] = &kept
	return true
}

func (c *card) Progress(e *Entry[*sendLog]) Progress {
	s := c.held[e.Status().Local]
	p := Progress{HeardAt: min(c.now, c.heardUntil), NextCV: Never, Stuck: c.stuck, Silent: c.silent}
	for ; s.Control.Next <= c.now && !c.stuck; s.Control.Next = s.Control.Next.Add(s.Control.Longest) {
		p.SentAt, p.Sent = s.Control.Next, p.Sent+1
	}
	return p
}

func (c *card) Release(e *Entry[*sendLog]) { delete(c.held, e.Status().Local) }

var cardTimers = Timers{DesiredMinTx: 10 * time.Millisecond, RequiredMinRx: 10 * time.Millisecond, DetectMult: 3}

func TestDelegatedSessionTimesOutExactly(t *testing.T) {
	for phase := range 40 {
		c, e := newCard(t, cardTimers, nil)
		sent := c.sent
		c.run(time.Second + time.Duration(phase)*time.Millisecond)
		c.heardUntil = c.now
		if c.run(30*time.Millisecond - 1); e.State() != Up || c.sent != sent {
			t.Fatalf("it is %v, and the engine has sent %d packets", e.State(), c.sent-sent)
		}
		if c.run(tick + 1); e.Status().Downs != 1 || len(c.held) != 0 {
			t.Fatalf("%+v, and %d held", e.Status(), len(c.held))
		}
	}
}

func TestEngineSendsForAStuckDelegateBeforeThePeerTimesOut(t *testing.T) {
	for phase := range 40 {
		c, e := newCard(t, cardTimers, nil)
		c.run(time.Duration(phase) * time.Millisecond)
		c.Collect(c.now, e)
		c.stuck = true
		stuckAt := c.now
		// The delegate's last packet may be an interval old.
		if c.run(20 * time.Millisecond); e.Data.last < stuckAt || e.Delegated() {
			t.Fatalf("phase %d: nothing was sent", phase)
		}
	}
}

func TestSilenceDuringAStallIsADownThoughThePeerIsBack(t *testing.T) {
	c, e := newCard(t, cardTimers, nil)
	c.heardUntil, c.silent, c.now = c.now, true, c.now.Add(time.Second)
	var p Packet
	raw, _ := p.Parse(c.held[2].Packet)
	if c.Receive(c.now, e, &p, raw); e.State() != Down || e.Status().Diag != DiagTimeExpired {
		t.Fatalf("%+v", e.Status())
	}
}

func TestDelegateLetsGoOfASessionThatChanges(t *testing.T) {
	update := func(change func(*Session)) func(*card, *Entry[*sendLog]) {
		return func(c *card, e *Entry[*sendLog]) { c.Update(c.now, e, change) }
	}
	for name, change := range map[string]func(*card, *Entry[*sendLog]){
		"key":       update(func(s *Session) { s.SetKey(IntegrityKey()) }),
		"hold":      update(func(s *Session) { s.Hold(time.Second) }),
		"throttle":  update(func(s *Session) { s.Throttle(true) }),
		"path down": update(func(s *Session) { s.SetPathDown(true) }),
		"retire":    func(c *card, e *Entry[*sendLog]) { c.Retire(c.now, e) },
		"remove":    func(c *card, e *Entry[*sendLog]) { c.Remove(e) },
		"recall":    func(c *card, e *Entry[*sendLog]) { c.Recall(c.now, e) },
	} {
		c, e := newCard(t, cardTimers, nil)
		if change(c, e); e.Delegated() || c.held[1] != nil {
			t.Errorf("%s: the delegate still has it", name)
		}
	}
}

func TestDelegatedSequenceNumberStepsOnceASecondAndAtMostOnceAPacket(t *testing.T) {
	for interval, want := range map[time.Duration][2]uint32{10 * time.Millisecond: {55, 60}, 20 * time.Second: {2, 5}} {
		c, e := newCard(t, Timers{DesiredMinTx: interval, RequiredMinRx: interval, DetectMult: 3}, IntegrityKey())
		before := e.Status().Sequence
		c.run(time.Minute)
		if steps := e.Status().Sequence - before; steps < want[0] || steps > want[1] {
			t.Errorf("at %v it stepped %d times in a minute", interval, steps)
		}
	}
}
