package bfd

import (
	"testing"
	"time"
)

const peerDiscriminator = 0xfeedface

// A harness plays the peer of one session.
type harness struct {
	Session
	t      *testing.T
	now    Instant
	timers Timers // the peer's
}

func newHarness(t *testing.T, c Config) *harness {
	t.Helper()
	c.Local = 2
	if c.Timers == (Timers{}) {
		c.Timers = Timers{10 * ms, 10 * ms, 3}
	}
	s, err := NewSession(c, 0)
	if err != nil {
		t.Fatal(err)
	}
	return &harness{Session: s, t: t, now: Instant(time.Hour), timers: Timers{10 * ms, 10 * ms, 3}}
}

func (h *harness) hear(state State, flags Flags) Discard {
	p := Packet{State: state, Flags: flags, My: peerDiscriminator, Your: 2, Timers: h.timers}
	return h.hearBytes(p.Append(nil))
}

func (h *harness) hearBytes(b []byte) Discard {
	var p Packet
	raw, verdict := p.Parse(b)
	if verdict != Accepted {
		return verdict
	}
	return h.Receive(h.now, &p, raw)
}

// sent returns the packets due now.
func (h *harness) sent() []Packet {
	var packets []Packet
	for b := h.Transmit(nil, h.now, 0); b != nil; b = h.Transmit(nil, h.now, 0) {
		var p Packet
		if _, verdict := p.Parse(b); verdict != Accepted {
			h.t.Fatalf("sent %x: %v", b, verdict)
		}
		packets = append(packets, p)
	}
	return packets
}

// next waits for the next periodic packet.
func (h *harness) next() Packet {
	h.now = max(h.now, h.periodicAt())
	return h.sent()[0]
}

func (h *harness) wait(d time.Duration) {
	h.now = h.now.Add(d)
	h.Expire(h.now)
}

// reach brings the session to a state, with no Poll under way and nothing owed.
func (h *harness) reach(state State) *harness {
	switch state {
	case AdminDown:
		h.hear(Down, 0)
		h.Disable(DiagAdminDown)
	case Down:
		h.hear(Up, 0)
	case Init:
		h.hear(Down, 0)
	case Up:
		h.hear(Init, 0)
		h.sent()
		h.hear(Up, Final)
		h.hear(Up, 0)
	}
	h.sent()
	return h
}

func TestStateMachineTable(t *testing.T) {
	type outcome struct {
		state State
		diag  Diag
	}
	const timeout = Up + 1
	disabled, told, expired := outcome{AdminDown, DiagAdminDown}, outcome{Down, DiagNeighborDown}, outcome{Down, DiagTimeExpired}
	down, init, up := outcome{Down, DiagNone}, outcome{Init, DiagNone}, outcome{Up, DiagNone}
	table := map[State][5]outcome{
		// Columns: received AdminDown, Down, Init, Up; the detection time passes.
		AdminDown: {disabled, disabled, disabled, disabled, disabled},
		Down:      {down, init, up, down, down},
		Init:      {told, init, up, up, expired},
		Up:        {told, told, up, up, expired},
	}
	for from, row := range table {
		for input, want := range row {
			h := newHarness(t, Config{}).reach(from)
			if State(input) == timeout {
				h.wait(30 * ms)
			} else {
				h.hear(State(input), 0)
			}
			got := h.Status()
			if (outcome{got.State, got.Diag}) != want {
				t.Errorf("%v, input %d: %v with %v, want %v", from, input, got.State, got.Diag, want)
			}
			if left := from == Up && want.state != Up; (got.Downs == 1) != left {
				t.Errorf("%v, input %d: %d downs", from, input, got.Downs)
			}
			if sent := h.sent(); want.state != from && (len(sent) == 0 || sent[0].State != want.state) {
				t.Errorf("%v, input %d: the change was not sent at once: %+v", from, input, sent)
			}
		}
	}
}

func TestTimeoutComesExactlyAtTheDetectionTime(t *testing.T) {
	h := newHarness(t, Config{Timers: Timers{10 * ms, 20 * ms, 3}})
	h.timers = Timers{15 * ms, 10 * ms, 5}
	h.reach(Up)
	if h.wait(100*ms - 1); h.State() != Up {
		t.Fatal("down early")
	}
	if h.wait(1); h.State() != Down {
		t.Fatal("down late")
	}
	if p := h.sent()[0]; p.State != Down || p.Diag != 1 {
		t.Errorf("it sends %+v", p)
	}
}

func TestDiscardedPacketDoesNotHoldOffTheTimeout(t *testing.T) {
	h := newHarness(t, Config{}).reach(Up)
	h.wait(20 * ms)
	h.hearBytes(signed(IntegrityKey(), 1))
	if h.wait(10 * ms); h.State() != Down {
		t.Fatal(h.Status())
	}
}

func TestRemoteDiscriminatorIsForgottenOnlyOnTimeout(t *testing.T) {
	h := newHarness(t, Config{}).reach(Up)
	h.timers.DesiredMinTx = time.Second
	if h.hear(Down, 0); h.sent()[0].Your != peerDiscriminator {
		t.Error("forgotten when the peer only said Down")
	}
	if h.wait(3 * time.Second); h.next().Your != 0 {
		t.Error("kept after a timeout in Down")
	}
	h = newHarness(t, Config{KeepRemote: true}).reach(Up)
	if h.wait(time.Minute); h.sent()[0].Your != peerDiscriminator {
		t.Error("forgotten in spite of KeepRemote")
	}
}

func TestPassiveSessionSpeaksOnlyToAKnownPeer(t *testing.T) {
	h := newHarness(t, Config{Passive: true})
	if sent := h.sent(); len(sent) != 0 || h.Deadline() != Never {
		t.Fatalf("before hearing: %+v", sent)
	}
	if h.SetRemote(9); h.sent()[0].Your != 9 {
		t.Fatal("the given discriminator was not used")
	}
	h.reach(Up).SetRemote(9)
	h.wait(30 * ms)
	if sent := h.sent(); len(sent) != 1 || sent[0].Your != peerDiscriminator || sent[0].Diag != DiagTimeExpired {
		t.Fatalf("on timeout: %+v", sent)
	}
	if h.Deadline() != Never || h.Remote() != 0 {
		t.Fatal("it did not fall silent")
	}
}

func TestSessionStartsSlowAndSpeedsUpByOnePoll(t *testing.T) {
	wanted := Timers{10 * ms, 20 * ms, 5}
	for slowStart, start := range map[bool]Timers{false: {time.Second, 20 * ms, 5}, true: {time.Second, time.Second, 3}} {
		h := newHarness(t, Config{Timers: wanted, SlowStart: slowStart})
		if p := h.sent()[0]; p.Timers != start || p.Flags != 0 {
			t.Errorf("first packet: %+v", p)
		}
		h.hear(Init, 0)
		for range 3 {
			if p := h.next(); p.Timers != wanted || p.Flags != Poll {
				t.Errorf("before Final: %+v", p)
			}
		}
		if h.hear(Up, Final); h.next().Flags != 0 {
			t.Error("still polling after Final")
		}
		if h.hear(Down, 0); h.sent()[0].Timers != start {
			t.Error("not slow again when Down")
		}
	}
}

func TestSlowerSendingAndFasterDetectionWaitForFinal(t *testing.T) {
	h := newHarness(t, Config{Timers: Timers{10 * ms, 50 * ms, 3}}).reach(Up)
	_ = h.SetTimers(Timers{40 * ms, 20 * ms, 3})
	if sent := h.sent(); len(sent) != 0 {
		t.Errorf("the Poll was sent out of turn: %+v", sent)
	}
	h.next()
	h.hear(Up, 0)
	if s := h.Status(); s.TxInterval != 10*ms || s.DetectTime != 150*ms {
		t.Errorf("before Final: %+v", s)
	}
	h.hear(Up, Final)
	if s := h.Status(); s.TxInterval != 40*ms || s.DetectTime != 60*ms {
		t.Errorf("after Final: %+v", s)
	}
}

func TestSlowerDetectionAppliesAtOnce(t *testing.T) {
	h := newHarness(t, Config{}).reach(Up)
	_ = h.SetTimers(Timers{10 * ms, 50 * ms, 3})
	if h.wait(149 * ms); h.State() != Up {
		t.Fatal("the old detection time was used")
	}
}

func TestSecondFinalCannotEndTheNextPoll(t *testing.T) {
	h := newHarness(t, Config{}).reach(Up)
	_ = h.SetTimers(Timers{20 * ms, 10 * ms, 3})
	h.next()
	_ = h.SetTimers(Timers{90 * ms, 10 * ms, 3})
	if p := h.next(); p.DesiredMinTx != 20*ms {
		t.Fatalf("two changes in one Poll: %+v", p)
	}
	h.hear(Up, Final)
	h.hear(Up, Final)
	h.hear(Up, 0)
	if p := h.next(); p.Flags != Poll || p.DesiredMinTx != 90*ms || h.txInterval() != 20*ms {
		t.Fatalf("%+v, sending every %v", p, h.txInterval())
	}
}

func TestPollIsAnsweredAtOnceWithoutMovingThePeriodicPacket(t *testing.T) {
	for _, state := range []State{Down, Init, Up} {
		h := newHarness(t, Config{}).reach(state)
		due := h.periodicAt()
		h.wait(ms)
		h.hear(map[State]State{Down: Up, Init: Down, Up: Up}[state], Poll)
		if sent := h.sent(); len(sent) != 1 || sent[0].Flags != Final || h.periodicAt() != due {
			t.Errorf("%v: %+v", state, sent)
		}
	}
}

func TestPollAndFinalNeverShareAPacket(t *testing.T) {
	h := newHarness(t, Config{}).reach(Init)
	h.wait(20 * ms)
	h.hear(Up, Poll)
	if sent := h.sent(); len(sent) != 2 || sent[0].Flags != Final || sent[1].Flags != Poll {
		t.Fatalf("%+v", sent)
	}
}

func TestPeersLowerReceiveIntervalIsHonouredAtOnce(t *testing.T) {
	h := newHarness(t, Config{})
	h.timers.RequiredMinRx = time.Second
	h.reach(Up).wait(20 * ms)
	h.timers.RequiredMinRx = 10 * ms
	if h.hear(Up, 0); len(h.sent()) != 1 {
		t.Fatal("it waited out the old interval")
	}
}

func TestPeerCanStopPeriodicPacketsUntilItTimesOut(t *testing.T) {
	for name, stop := range map[string]func(*harness){
		"zero receive interval": func(h *harness) { h.timers.RequiredMinRx = 0; h.hear(Up, 0) },
		"demand mode":           func(h *harness) { h.hear(Up, Demand) },
	} {
		h := newHarness(t, Config{}).reach(Up)
		if stop(h); h.periodicAt() != Never {
			t.Errorf("%s: still sending", name)
		}
		if h.wait(30 * ms); h.periodicAt() == Never {
			t.Errorf("%s: silent after the timeout", name)
		}
	}
}

func TestEnabledSessionComesUpAgain(t *testing.T) {
	h := newHarness(t, Config{}).reach(Up)
	h.Disable(DiagPathDown)
	if p := h.sent()[0]; p.State != AdminDown || p.Diag != DiagPathDown || h.hear(Init, 0) != DiscardAdminDown {
		t.Fatalf("%+v", p)
	}
	h.Enable()
	if h.State() != Down {
		t.Fatal(h.Status())
	}
	h.hear(Init, 0)
	if h.State() != Up {
		t.Fatal(h.Status())
	}
}

func TestUnusableConfigIsRefused(t *testing.T) {
	for _, c := range []Config{
		{Timers: Timers{ms, ms, 3}},
		{Local: 1, Timers: Timers{ms - 1, ms, 3}},
		{Local: 1, Timers: Timers{ms, MaxInterval + 1, 3}},
		{Local: 1, Timers: Timers{ms, ms, 0}},
		{Local: 1, Timers: Timers{ms, ms, 3}, Mode: Initiator},
	} {
		if _, err := NewSession(c, 0); err == nil {
			t.Errorf("%+v was accepted", c)
		}
	}
}

func TestNewSessionHasTheFirstValuesOfRFC5880(t *testing.T) {
	s := newHarness(t, Config{}).Status()
	if s.State != Down || s.Diag != DiagNone || s.Timers.DesiredMinTx != time.Second || s.Peer != (Peer{State: Down, Timers: Timers{RequiredMinRx: time.Microsecond}}) {
		t.Errorf("%+v", s)
	}
}

func TestChangeOfEitherIntervalStartsAPoll(t *testing.T) {
	for _, next := range []Timers{{5 * ms, 10 * ms, 3}, {20 * ms, 10 * ms, 3}, {10 * ms, 5 * ms, 3}, {10 * ms, 20 * ms, 3}} {
		h := newHarness(t, Config{}).reach(Up)
		_ = h.SetTimers(next)
		if p := h.next(); p.Flags != Poll || p.Timers != next {
			t.Errorf("%+v: %+v", next, p)
		}
	}
}

func TestSlowerEndSetsTheRateOfPeriodicPackets(t *testing.T) {
	for _, tc := range []struct{ ours, peers time.Duration }{{40 * ms, 10 * ms}, {10 * ms, 40 * ms}} {
		h := newHarness(t, Config{Timers: Timers{tc.ours, 10 * ms, 3}})
		h.timers.RequiredMinRx = tc.peers
		h.reach(Up).next()
		if gap := h.periodicAt().Sub(h.now); gap < 30*ms || gap > 40*ms {
			t.Errorf("%+v: the next packet is due after %v", tc, gap)
		}
	}
}

func TestFasterSendingAppliesBeforeTheFinal(t *testing.T) {
	h := newHarness(t, Config{Timers: Timers{40 * ms, 10 * ms, 3}}).reach(Up)
	_ = h.SetTimers(Timers{10 * ms, 10 * ms, 3})
	if gap := h.periodicAt().Sub(h.now); gap > 10*ms {
		t.Errorf("the next packet is due after %v", gap)
	}
}
