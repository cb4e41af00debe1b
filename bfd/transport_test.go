package bfd

import (
	"testing"
	"time"
)

func newSource(t *testing.T) *harness {
	return newHarness(t, Config{Mode: Source, SlowStart: true, KeepRemote: true, Timers: Timers{10 * ms, 0, 3}})
}

func newSink(t *testing.T) *harness {
	h := newHarness(t, Config{Mode: Sink, SlowStart: true, KeepRemote: true, Timers: Timers{time.Second, 10 * ms, 3}})
	h.timers.RequiredMinRx = 0
	return h
}

func TestStateMachinesOfRFC6428(t *testing.T) {
	inputs := [...]func(*harness){
		func(h *harness) { h.hear(AdminDown, 0) },
		func(h *harness) { h.hear(Down, 0) },
		func(h *harness) { h.hear(Init, 0) },
		func(h *harness) { h.hear(Up, 0) },
		func(h *harness) { h.wait(time.Minute) },
		func(h *harness) { h.SetPathDown(true) },
		func(h *harness) { h.Misconnect(h.now) },
	}
	for name, c := range map[string]struct {
		start func(*testing.T) *harness
		// Columns: AdminDown, Down, Init, Up; the timer; LDI or LKR; mis-connectivity.
		down, init, up [len(inputs)]State
	}{
		"figure 7": {
			func(t *testing.T) *harness { return newHarness(t, Config{SlowStart: true}) },
			[...]State{Down, Init, Up, Down, Down, Down, Down}, [...]State{Down, Init, Up, Up, Down, Down, Down}, [...]State{Down, Down, Up, Up, Down, Down, Down},
		},
		"figure 8": {
			newSource,
			[...]State{Down, Init, Up, Down, Down, Down, Down}, [...]State{Down, Init, Up, Up, Down, Down, Down}, [...]State{Down, Up, Up, Up, Up, Up, Up},
		},
		"figure 9": {
			newSink,
			[...]State{Down, Init, Up, Up, Down, Down, Down}, [...]State{Down, Init, Up, Up, Down, Down, Down}, [...]State{Down, Down, Up, Up, Down, Down, Down},
		},
	} {
		for from, row := range map[State][len(inputs)]State{Down: c.down, Init: c.init, Up: c.up} {
			for i, input := range inputs {
				h := c.start(t)
				if from != Down {
					h.reach(from)
				}
				if input(h); h.State() != row[i] {
					t.Errorf("%s, from %v on input %d: %v, want %v", name, from, i, h.State(), row[i])
				}
			}
		}
	}
}

func TestMisconnectivityHoldsDownUntilNoneFor3500ms(t *testing.T) {
	h := newHarness(t, Config{KeepRemote: true}).reach(Up)
	h.Misconnect(h.now)
	if p := h.sent()[0]; p.State != Down || p.Diag != 9 {
		t.Errorf("%+v", p)
	}
	h.wait(time.Second)
	h.Misconnect(h.now)
	h.wait(3500*ms - 1)
	if h.hear(Init, 0); h.State() != Down || h.next().Diag != 9 {
		t.Errorf("it ended early: %+v", h.Status())
	}
	h.wait(1)
	if h.hear(Init, 0); h.State() != Up || h.Status().Misconnected {
		t.Errorf("it did not end: %+v", h.Status())
	}
}

func TestDiagnostic5OutlastsTheTimerAndYieldsTo9(t *testing.T) {
	h := newHarness(t, Config{KeepRemote: true}).reach(Up)
	for i, step := range []struct {
		do   func()
		diag Diag
	}{
		{func() { h.SetPathDown(true) }, 5},
		{func() { h.wait(time.Minute) }, 5},
		{func() { h.Misconnect(h.now) }, 9},
		{func() { h.wait(4 * time.Second) }, 5},
		{func() { h.SetPathDown(false) }, 1},
	} {
		if step.do(); h.next().Diag != step.diag {
			t.Errorf("step %d: %+v", i, h.Status())
		}
	}
}

func TestCVPacketShowsContinuityAndNothingElse(t *testing.T) {
	h := newHarness(t, Config{}).reach(Up)
	p := Packet{Diag: 1, State: AdminDown, Flags: Poll, My: peerDiscriminator, Your: 2, Timers: Timers{time.Second, time.Second, 9}}
	h.wait(20 * ms)
	h.sent()
	h.ReceiveCV(h.now, &p, p.Append(nil))
	if got := h.sent(); got != nil {
		t.Errorf("it answered: %+v", got)
	}
	if h.wait(30*ms - 1); h.State() != Up || h.Status().Peer.Diag != 0 {
		t.Errorf("%+v", h.Status())
	}
	if h.wait(1); h.State() != Down {
		t.Errorf("it took the timers: %+v", h.Status())
	}
}

func TestCVGoesAtLeastOnceASecondAndNeverPolls(t *testing.T) {
	h := newHarness(t, Config{})
	h.hear(Init, 0)
	h.SetCV(true)
	for random := range uint32(20) {
		var p Packet
		if _, verdict := p.Parse(h.TransmitCV(nil, h.now, random<<28)); verdict != Accepted || p.Flags != 0 || h.TransmitCV(nil, h.now, 0) != nil {
			t.Fatalf("%v, %+v", verdict, p)
		}
		if gap := h.cvAt().Sub(h.now); gap < 750*ms || gap > time.Second {
			t.Fatalf("a gap of %v", gap)
		}
		h.now = h.cvAt()
	}
	if h.SetCV(false); h.TransmitCV(nil, h.now, 0) != nil {
		t.Error("it did not stop")
	}
}

func TestSinkRepeatsEachChangeUntilItIsConfirmed(t *testing.T) {
	h := newSink(t).reach(Up)
	if h.periodicAt() != Never {
		t.Fatal("it is not quiet while Up")
	}
	h.wait(30 * ms)
	h.sent()
	for range 3 {
		before := h.now
		if p := h.next(); p.State != Down || p.Diag != 1 || p.Your != peerDiscriminator || p.RequiredMinRx != 10*ms || h.now.Sub(before) < 750*ms {
			t.Fatalf("%+v after %v", p, h.now.Sub(before))
		}
	}
	h.hear(Up, 0)
	h.sent()
	if h.hear(Up, 0); h.next().Flags != Poll {
		t.Fatal("it took a packet that was already on its way for a confirmation")
	}
	if h.hear(Up, Final); h.periodicAt() != Never || h.Status().DetectTime != 30*ms {
		t.Errorf("%+v", h.Status())
	}
}

func TestSourceStartsAtOneSecondAndCanPollAgain(t *testing.T) {
	h := newSource(t)
	if p := h.sent()[0]; p.Timers != (Timers{time.Second, time.Second, 3}) {
		t.Errorf("%+v", p)
	}
	h.hear(Init, 0)
	if p := h.sent()[0]; p.Flags != Poll || p.Timers != (Timers{10 * ms, 0, 3}) {
		t.Errorf("%+v", p)
	}
	h.hear(Up, Final)
	if _ = h.SetTimers(Timers{20 * ms, 0, 3}); h.next().Flags != Poll {
		t.Error("it waits for a packet that a sink never sends")
	}
}

func TestSourceAsksASinkThatFellSilentWithoutSayingUp(t *testing.T) {
	h := newSource(t).reach(Up)
	if h.wait(time.Minute); h.next().Flags != 0 {
		t.Error("it polled a sink that is Up")
	}
	h.hear(Down, 0)
	if h.wait(time.Minute); h.next().Flags != Poll || h.State() != Up {
		t.Errorf("%+v", h.Status())
	}
}
