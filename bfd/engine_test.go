package bfd

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"pgregory.net/rapid"
)

const tick = time.Duration(1) << tickShift

type sendLog struct {
	last      Instant
	intervals map[time.Duration]bool
}

// A pairs runs sessions 2n-1 and 2n against each other in one engine.
type pairs struct {
	*Engine[*sendLog]
	now      Instant
	inFlight []byte // packets, each after its length
	spare    []byte
	cut      map[Discriminator]bool // by receiver
	busy     bool
	reported map[Discriminator]State
	gone     int
	wakes    int
	sent     int
}

func newPairs(t testing.TB, n int, timers Timers, key *Key) *pairs {
	t.Helper()
	p := &pairs{now: Instant(time.Hour), cut: map[Discriminator]bool{}, reported: map[Discriminator]State{}}
	p.Engine = NewEngine[*sendLog](p, rand.NewPCG(5, 880))
	for d := Discriminator(1); d <= Discriminator(2*n); d++ {
		if _, err := p.Add(p.now, Config{Local: d, Remote: (d - 1) ^ 1 + 1, Timers: timers, Key: key, KeepRemote: true}, &sendLog{}); err != nil {
			t.Fatal(err)
		}
	}
	p.run(time.Second)
	for d, entry := range p.entries {
		if entry.State() != Up {
			t.Fatalf("session %v is %v", d, entry.State())
		}
	}
	return p
}

func (p *pairs) Send(e *Entry[*sendLog], packet []byte) {
	if e.Data.intervals != nil {
		e.Data.intervals[p.now.Sub(e.Data.last)] = true
	}
	e.Data.last = p.now
	p.sent++
	p.inFlight = append(append(p.inFlight, byte(len(packet))), packet...)
}

func (p *pairs) SendCV(e *Entry[*sendLog], packet []byte) { p.Send(e, packet) }

func (p *pairs) Report(e *Entry[*sendLog]) bool {
	if p.busy {
		return false
	}
	p.reported[e.Status().Local] = e.State()
	if e.Gone() {
		p.gone++
	}
	return true
}

func (p *pairs) deliver() {
	batch := p.inFlight
	p.inFlight, p.spare = p.spare[:0], batch
	for ; len(batch) > 0; batch = batch[1+batch[0]:] {
		var packet Packet
		raw, _ := packet.Parse(batch[1 : 1+batch[0]])
		if entry := p.Lookup(packet.Your); entry != nil && !p.cut[packet.Your] {
			p.Receive(p.now, entry, &packet, raw)
		}
	}
}

func (p *pairs) run(d time.Duration) {
	for end := p.now.Add(d); ; {
		p.deliver()
		next := p.Advance(p.now, p.now)
		switch {
		case len(p.inFlight) > 0:
		case next > end:
			p.now = end
			return
		default:
			p.now = next
			p.wakes++
		}
	}
}

func TestJitterStaysInRange(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		last := Instant(rapid.Int64Range(0, 1<<60).Draw(t, "last"))
		interval := time.Duration(rapid.Int64Range(int64(MinInterval), int64(MaxInterval)).Draw(t, "interval"))
		mult := rapid.Uint8Range(1, 3).Draw(t, "mult")
		longest := interval
		if mult == 1 {
			longest = interval * 9 / 10
		}
		for _, random := range []uint32{0, rapid.Uint32().Draw(t, "random"), math.MaxUint32} {
			at := windowAfter(last, interval, mult).pick(random)
			if got := at.Sub(last); got < interval*3/4 || got > longest || at%Instant(tick) != 0 {
				t.Fatalf("%v after the last", got)
			}
		}
	})
}

func TestIntervalsVaryWithinRangeAndShareWakeUps(t *testing.T) {
	for _, interval := range []time.Duration{3300 * time.Microsecond, 10 * ms, 50 * ms} {
		p := newPairs(t, 100, Timers{interval, interval, 3}, nil)
		for _, entry := range p.entries {
			entry.Data.intervals = map[time.Duration]bool{}
		}
		p.wakes, p.sent = 0, 0
		p.run(200 * interval)
		for d, entry := range p.entries {
			for got := range entry.Data.intervals {
				if got < interval*3/4 || got > interval {
					t.Fatalf("%v: session %v waited %v", interval, d, got)
				}
			}
			if len(entry.Data.intervals) < 2 || entry.Status().Downs != 0 {
				t.Fatalf("%v: session %v: intervals %v, %+v", interval, d, entry.Data.intervals, entry.Status())
			}
		}
		if perInterval := p.wakes / 200; perInterval > 4 {
			t.Errorf("%v: %d wake-ups in each interval for %d packets", interval, perInterval, p.sent/200)
		}
	}
}

func TestSteadyStateAllocatesNothing(t *testing.T) {
	for _, key := range []*Key{nil, mustKey(t, MeticulousKeyedSHA1, 1, "k"), mustKey(t, MeticulousKeyedMD5, 1, "k")} {
		p := newPairs(t, 50, Timers{10 * ms, 10 * ms, 3}, key)
		if n := testing.AllocsPerRun(1, func() { p.run(time.Second) }); n != 0 {
			t.Errorf("%v: %v allocations", key, n)
		}
	}
}

// timeToDown cuts session 1 off, and returns how long after its last packet it goes Down.
func (p *pairs) timeToDown(each func()) time.Duration {
	entry := p.Lookup(1)
	p.cut[1] = true
	for entry.State() == Up && p.now.Sub(entry.session.heardAt) < time.Minute {
		each()
	}
	return p.now.Sub(entry.session.heardAt)
}

func TestEngineDetectsWithinATickAndDisturbsNoOtherSession(t *testing.T) {
	for _, interval := range []time.Duration{10 * ms, 5 * time.Second} { // the second exceeds the wheel
		p := newPairs(t, 10, Timers{interval, interval, 3}, nil)
		got := p.timeToDown(func() { p.run(p.wakeAt.Sub(p.now)) })
		if got < 3*interval || got > 3*interval+tick {
			t.Errorf("%v: down after %v", interval, got)
		}
		p.cut[1] = false
		p.run(2*interval + 2*time.Second)
		for d, entry := range p.entries {
			if s := entry.Status(); s.State != Up || (s.Downs == 1) != (d <= 2) {
				t.Errorf("%v: session %v: %+v", interval, d, s)
			}
		}
	}
}

func TestNoTimeoutBeyondWhatWasDrained(t *testing.T) {
	p := newPairs(t, 1, Timers{10 * ms, 10 * ms, 3}, nil)
	drained := p.now
	for p.now < drained.Add(100*ms) {
		p.now = p.Advance(p.now, drained)
	}
	if p.Lookup(1).State() != Up {
		t.Fatal("down with packets still queued")
	}
	if p.Advance(p.now, p.now); p.Lookup(1).State() != Down {
		t.Fatal("up after the queue was drained")
	}
}

func TestFrozenHostCausesNoDown(t *testing.T) {
	for freeze := 5 * ms; freeze < 200*ms; freeze += 7 * ms {
		p := newPairs(t, 10, Timers{10 * ms, 10 * ms, 3}, nil)
		p.now = p.now.Add(freeze)
		p.run(time.Second)
		for d, entry := range p.entries {
			if entry.Status().Downs != 0 {
				t.Fatalf("frozen for %v: session %v went down", freeze, d)
			}
		}
		if s := p.Stalls(); freeze > 30*ms && (s.Count != 1 || s.Graces != 20) {
			t.Errorf("frozen for %v: %+v", freeze, s)
		}
	}
}

func TestGraceDoesNotHideAFailure(t *testing.T) {
	p := newPairs(t, 1, Timers{10 * ms, 10 * ms, 3}, nil)
	p.cut[1] = true
	p.now = p.now.Add(100 * ms)
	if p.run(10*ms + tick); p.Lookup(1).State() != Down {
		t.Error("still up one interval after the stall")
	}

	p = newPairs(t, 1, Timers{10 * ms, 10 * ms, 3}, nil)
	got := p.timeToDown(func() { p.now = p.now.Add(15 * ms); p.run(0) })
	if got > 30*ms+(maxGraces+1)*15*ms {
		t.Errorf("with stall after stall, down after %v", got)
	}
}

func TestBusyHostLearnsTheLastStateAndTheFlap(t *testing.T) {
	p := newPairs(t, 50, Timers{10 * ms, 10 * ms, 3}, nil)
	p.busy = true
	clear(p.reported)
	for d := range p.entries {
		p.cut[d] = true
	}
	p.run(100 * ms)
	clear(p.cut)
	p.run(3 * time.Second)
	p.busy = false
	p.run(2 * reportRetry)
	for d, entry := range p.entries {
		if p.reported[d] != Up || entry.Status().Downs != 1 {
			t.Fatalf("session %v: reported %v, %+v", d, p.reported[d], entry.Status())
		}
	}
}

func TestRetiredSessionSaysSoForADetectionTime(t *testing.T) {
	p := newPairs(t, 1, Timers{10 * ms, 10 * ms, 3}, nil)
	p.Retire(p.now, p.Lookup(1))
	p.run(3*time.Second - ms)
	if peer := p.Lookup(2).Status(); p.gone != 0 || peer.Peer.State != AdminDown || peer.Diag != DiagNeighborDown {
		t.Fatalf("%d gone; the peer has %+v", p.gone, peer)
	}
	if p.run(2 * ms); p.gone != 1 || p.Lookup(1) != nil {
		t.Fatalf("%d gone", p.gone)
	}
}

func TestDiscriminatorInUseIsRefused(t *testing.T) {
	p := newPairs(t, 1, Timers{10 * ms, 10 * ms, 3}, nil)
	if _, err := p.Add(p.now, Config{Local: 1, Timers: Timers{ms, ms, 3}}, nil); err == nil {
		t.Fatal("accepted")
	}
}

func TestWheelGivesUpEachEntryByItsTick(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var w wheel[int]
		now := Instant(rapid.Int64Range(1<<20, 1<<40).Draw(t, "start"))
		w.advance(now, nil)
		entries := make([]Entry[int], 8)
		model := map[*Entry[int]]Instant{}
		span := rapid.Int64Range(int64(tick), int64(5*time.Second))
		for range 40 {
			e := &entries[rapid.IntRange(0, len(entries)-1).Draw(t, "entry")]
			switch rapid.IntRange(0, 3).Draw(t, "step") {
			case 0:
				w.remove(e)
				delete(model, e)
			case 1:
				now += Instant(span.Draw(t, "wait"))
				for _, due := range w.advance(now, nil) {
					if _, ok := model[due]; !ok {
						t.Fatal("an entry came out that was not in")
					}
					delete(model, due)
				}
			default:
				at := now + Instant(span.Draw(t, "delay"))
				w.schedule(e, at)
				if old, ok := model[e]; !ok || at < old {
					model[e] = at
				}
			}
			for _, at := range model {
				if next := w.earliest(); next > at.Add(tick) || next <= now {
					t.Fatalf("due at %d, now %d, next wake %d", at, now, next)
				}
			}
		}
	})
}

func BenchmarkEngine(b *testing.B) {
	for name, key := range map[string]*Key{"plain": nil, "meticulous-keyed-sha1": mustKey(b, MeticulousKeyedSHA1, 1, "k")} {
		b.Run(name, func(b *testing.B) {
			p := newPairs(b, 500, Timers{50 * ms, 50 * ms, 3}, key)
			p.sent = 0
			for b.Loop() {
				p.run(50 * ms)
			}
			b.ReportMetric(float64(b.Elapsed())/float64(p.sent), "ns/packet")
		})
	}
}
