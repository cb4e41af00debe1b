package defect

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/lspoam/lspoam/bfd"
)

const grace = time.Hour

// A step changes the facts, lets time pass, and says what the operator must then see.
type step struct {
	change func(*Facts)
	wait   time.Duration
	want   string
}

// bfdSays sets what BFD reports: our state and diagnostic, and then the peer's.
func bfdSays(state bfd.State, diag bfd.Diag, peerState bfd.State, peerDiag bfd.Diag) func(*Facts) {
	return func(f *Facts) { f.State, f.Diag, f.PeerState, f.PeerDiag = state, diag, peerState, peerDiag }
}

func observed(s Set) func(*Facts)  { return func(f *Facts) { f.Observed = s } }
func replies(r Reply) func(*Facts) { return func(f *Facts) { f.Reply = r } }
func disabled(d bool) func(*Facts) { return func(f *Facts) { f.Disabled = d } }

func misconnected(on bool) func(*Facts) {
	return func(f *Facts) { f.Misconnected, f.State, f.Diag = on, bfd.Down, bfd.DiagMisconnectivity }
}

func heldBy(s Set) func(*Facts) {
	return func(f *Facts) { f.Observed, f.State, f.Diag = s, bfd.Down, bfd.DiagPathDown }
}

var (
	nothing       = func(*Facts) {}
	comesUp       = step{bfdSays(bfd.Up, 0, bfd.Up, 0), 0, "ok"}
	timesOut      = bfdSays(bfd.Down, bfd.DiagTimeExpired, bfd.Down, 0)
	hearsRDI      = bfdSays(bfd.Init, bfd.DiagNeighborDown, bfd.Down, bfd.DiagTimeExpired)
	hearsDown     = bfdSays(bfd.Init, bfd.DiagNone, bfd.Down, 0)
	peerAdminDown = bfdSays(bfd.Down, bfd.DiagNeighborDown, bfd.AdminDown, bfd.DiagAdminDown)
)

var (
	overUDP     = Facts{Kind: IngressOverUDP}
	onGACh      = Facts{Kind: Bootstrapped}
	provisioned = Facts{Kind: Provisioned}
	ipPeer      = Facts{Kind: IPPeer}
	source      = Facts{Kind: Bootstrapped, Mode: bfd.Source}
	sink        = Facts{Kind: Bootstrapped, Mode: bfd.Sink}
	initiator   = Facts{Kind: Provisioned, Mode: bfd.Initiator}
	blocking    = Facts{Kind: Bootstrapped, BlockIfMisconnected: true}

	coordinated = []Facts{overUDP, onGACh, provisioned, ipPeer}
	watchers    = append([]Facts{sink, initiator}, coordinated...)
)

var table = []struct {
	rule     string
	sessions []Facts
	steps    []step
}{
	{"RFC 6428 3.7.2, 3.7.3 and 3.7.4.1: a timeout is a loss of continuity, and a signal fail until Up", watchers, []step{
		comesUp,
		{timesOut, 0, "loss-of-continuity fail"},
		{nothing, AlarmHoldOff - 1, "loss-of-continuity fail"},
		{nothing, 1, "loss-of-continuity fail alarm"},
		{hearsDown, time.Hour, "loss-of-continuity fail alarm"},
		comesUp,
	}},
	{"RFC 6428 3.7.2 and RFC 6371 5.3: LDI is a signal fail, and its AIS suppresses the alarm", coordinated, []step{
		comesUp,
		{heldBy(AIS | LDI), time.Hour, "ais ldi fail suppressed"},
		{observed(0), 0, "not-established fail"},
		{nothing, AlarmHoldOff, "not-established fail alarm"},
		comesUp,
	}},
	{"RFC 6371 5.3: AIS alone is no signal fail, and suppresses a loss of continuity", coordinated, []step{
		comesUp,
		{observed(AIS), time.Hour, "ais ok suppressed"},
		{timesOut, time.Hour, "loss-of-continuity ais fail suppressed"},
		{observed(0), AlarmHoldOff, "loss-of-continuity fail alarm"},
	}},
	{"RFC 6428 3.7.2 and RFC 6371 5.4: a lock is a signal fail with no alarm", coordinated, []step{
		comesUp,
		{heldBy(LKR), time.Hour, "lkr fail suppressed"},
		{heldBy(Locked), time.Hour, "locked fail suppressed"},
	}},
	{"RFC 6428 3.7.3 and RFC 6371 5.1.2: mis-connectivity blocks, and AIS does not suppress it", []Facts{blocking}, []step{
		comesUp,
		{misconnected(true), 0, "mis-connectivity fail block"},
		{observed(AIS), AlarmHoldOff, "mis-connectivity ais fail alarm block"},
		{observed(0), 0, "mis-connectivity fail alarm block"},
		{misconnected(false), 0, "not-established fail alarm"},
		comesUp,
	}},
	{"RFC 6428 3.7.3: nothing but mis-connectivity blocks", []Facts{blocking}, []step{
		comesUp,
		{timesOut, time.Hour, "loss-of-continuity fail alarm"},
	}},
	{"blocking is off until configured", []Facts{onGACh}, []step{{misconnected(true), 0, "mis-connectivity fail"}}},
	{"RFC 6428 3.2: RDI alarms at the sender, and is no signal fail there", []Facts{onGACh, provisioned}, []step{
		comesUp,
		{hearsRDI, AlarmHoldOff, "remote-defect ok alarm"},
		{peerAdminDown, 2 * grace, "remote-defect ok alarm"},
		{timesOut, 0, "loss-of-continuity remote-defect fail alarm"},
	}},
	{"RFC 6428 3.2: diagnostic 9 says that the far end is mis-connected", []Facts{onGACh}, []step{
		{bfdSays(bfd.Init, 0, bfd.Down, bfd.DiagMisconnectivity), AlarmHoldOff, "remote-defect remote-mis-connectivity alarm"},
	}},
	{"RFC 5884 and RFC 5881: the far end's word is a signal fail, and its expiry clears nothing", []Facts{overUDP, ipPeer}, []step{
		comesUp,
		{hearsRDI, 0, "remote-defect fail"},
		{peerAdminDown, 2 * grace, "remote-defect fail alarm"},
		{replies(Accepted), 0, "remote-defect fail alarm"},
		comesUp,
	}},
	{"RFC 6428 3.7.5: a source alarms on its sink's word, and never has a signal fail", []Facts{source}, []step{
		{comesUp.change, 0, ""},
		{observed(AIS | LDI), time.Hour, ""},
		{bfdSays(bfd.Up, 0, bfd.Down, bfd.DiagTimeExpired), AlarmHoldOff, "remote-defect alarm"},
		{bfdSays(bfd.Up, 0, bfd.Down, 0), time.Hour, "remote-defect alarm"},
		{peerAdminDown, time.Hour, "remote-defect alarm"},
		{comesUp.change, 0, ""},
		{observed(LinkDown), AlarmHoldOff, "link-down alarm"},
	}},
	{"RFC 5882 4.1: a far end that runs no BFD gives an alarm within 10 s, and no signal fail", []Facts{overUDP, onGACh, source}, []step{
		{replies(Accepted), EstablishWait - 1, ""},
		{nothing, 1, "not-established"},
		{replies(Refused), 10*time.Second - EstablishWait, "not-established alarm"},
		{timesOut, time.Hour, "not-established alarm"},
		{peerAdminDown, time.Hour, "not-established remote-admin-down alarm"},
	}},
	{"a failing return code is evidence against the path", []Facts{overUDP, onGACh}, []step{
		{replies(WrongFEC), 0, "fec-mismatch"},
		{nothing, EstablishWait, "fec-mismatch not-established fail"},
		{replies(Accepted), time.Hour, "not-established fail alarm"},
		comesUp,
	}},
	{"so is a request that was not forwarded", []Facts{overUDP}, []step{{replies(NotForwarded), EstablishWait, "not-established fail"}}},
	{"a provisioned session that hears nothing has lost continuity", []Facts{provisioned, ipPeer, initiator}, []step{
		{nothing, FirstPacketWait - 1, ""},
		{nothing, 1, "loss-of-continuity fail"},
		{nothing, time.Hour, "loss-of-continuity fail alarm"},
	}},
	{"one that hears its peer, and is not heard, is not established", []Facts{provisioned, ipPeer}, []step{
		{hearsDown, 10 * time.Second, "not-established alarm"},
	}},
	{"RFC 5882 3.2: AdminDown from a working peer is no failure, and alarms after the grace", watchers, []step{
		comesUp,
		{bfdSays(bfd.Down, bfd.DiagNeighborDown, bfd.AdminDown, 0), grace - 1, "remote-admin-down ok"},
		{nothing, 1, "remote-admin-down ok alarm"},
		{hearsDown, time.Second, "remote-admin-down ok alarm"},
		comesUp,
	}},
	{"RFC 7726 2.3: nor is Down with diagnostic 7, and the silence after it", coordinated, []step{
		comesUp,
		{bfdSays(bfd.Init, bfd.DiagNeighborDown, bfd.Down, bfd.DiagAdminDown), 3 * time.Second, "remote-admin-down ok"},
		{bfdSays(bfd.Down, bfd.DiagTimeExpired, bfd.Down, bfd.DiagAdminDown), time.Minute, "remote-admin-down ok"},
	}},
	{"a link that goes down with a stopped peer does not alarm before the grace ends", coordinated, []step{
		comesUp,
		{peerAdminDown, 0, "remote-admin-down ok"},
		{heldBy(LinkDown), time.Minute, "link-down remote-admin-down fail"},
		{func(f *Facts) { f.Observed, f.Diag = 0, bfd.DiagTimeExpired }, time.Minute, "remote-admin-down fail"},
		{nothing, grace, "remote-admin-down fail alarm"},
	}},
	{"the grace ends when the peer is back and the session does not come Up", coordinated, []step{
		comesUp,
		{peerAdminDown, time.Minute, "remote-admin-down ok"},
		{hearsDown, 10 * time.Second, "not-established ok alarm"},
	}},
	{"or when it comes back and falls silent", coordinated, []step{
		comesUp,
		{peerAdminDown, time.Minute, "remote-admin-down ok"},
		{hearsDown, time.Second, "remote-admin-down ok"},
		{timesOut, 0, "loss-of-continuity fail"},
	}},
	{"or when the egress no longer has the FEC", []Facts{overUDP}, []step{
		comesUp,
		{peerAdminDown, time.Minute, "remote-admin-down ok"},
		{replies(WrongFEC), 10 * time.Second, "fec-mismatch not-established remote-admin-down fail alarm"},
	}},
	{"RFC 7880 7.3.3: a reflector that is out of service answers, so its silence is a failure", []Facts{initiator}, []step{
		comesUp,
		{peerAdminDown, time.Minute, "remote-admin-down ok"},
		{timesOut, AlarmHoldOff, "loss-of-continuity fail alarm"},
		{peerAdminDown, time.Minute, "loss-of-continuity remote-admin-down fail alarm"},
	}},
	{"a link that is back is no evidence that the path works", coordinated[:2], []step{
		{heldBy(LinkDown), AlarmHoldOff, "link-down fail alarm"},
		{func(f *Facts) { f.Observed, f.Diag = 0, bfd.DiagTimeExpired }, 0, "not-established fail alarm"},
	}},
	{"a FEC without a label has failed, but waits to alarm while its peer is stopped", []Facts{overUDP}, []step{
		comesUp,
		{peerAdminDown, 0, "remote-admin-down ok"},
		{observed(NoLabel), AlarmHoldOff, "no-label remote-admin-down fail"},
		{observed(NoLabel), time.Hour, "no-label remote-admin-down fail alarm"},
	}},
	{"disabling a session here clears its failure, and enabling it starts afresh", []Facts{overUDP}, []step{
		comesUp,
		{timesOut, time.Minute, "loss-of-continuity fail alarm"},
		{disabled(true), time.Hour, ""},
		{disabled(false), EstablishWait - 1, ""},
		{nothing, 1, "not-established"},
	}},
	{"thresholds and attachment circuits are defects with no consequence", coordinated, []step{
		comesUp,
		{observed(ExcessLoss | CircuitFault), time.Hour, "excess-loss circuit-fault ok"},
	}},
	{"a session without BFD is never expected to come Up", []Facts{{Kind: WithoutBFD}}, []step{
		{nothing, time.Hour, ""},
		{observed(AIS | LDI), 0, "ais ldi fail suppressed"},
		{observed(0), 0, ""},
	}},
}

// A bench runs Evaluate as the agent does: after each change, and at each time that it asks for.
type bench struct {
	Status
	facts     Facts
	now, next bfd.Instant
}

func newBench(f Facts, m Memory) *bench {
	f.State, f.PeerState, f.AdminDownGrace = bfd.Down, bfd.Down, grace
	b := &bench{Status: Resume(m, 0), facts: f}
	b.take(nothing, 0)
	return b
}

func (b *bench) take(change func(*Facts), wait time.Duration) {
	change(&b.facts)
	end := b.now.Add(wait)
	for b.next = b.now; b.next <= end; {
		b.now = b.next
		b.Status, b.next = Evaluate(b.Status, b.facts, b.now)
	}
	b.now = end
}

func (b *bench) String() string {
	words := b.Defects.Names()
	for i, stands := range []bool{b.Signal == SignalOK, b.Signal == SignalFail, b.Alarm, b.Defects.Suppressed(), b.Block} {
		if stands {
			words = append(words, []string{"ok", "fail", "alarm", "suppressed", "block"}[i])
		}
	}
	return strings.Join(words, " ")
}

func TestDefectsAndTheirConsequences(t *testing.T) {
	for _, row := range table {
		for _, facts := range row.sessions {
			b := newBench(facts, Memory{})
			for i, s := range row.steps {
				b.take(s.change, s.wait)
				if b.String() != s.want {
					t.Errorf("%s\nkind %d, %v, step %d: got %q, want %q", row.rule, facts.Kind, facts.Mode, i, b, s.want)
					break
				}
			}
		}
	}
}

func TestSuccessorReportsTheSameFailureAtOnce(t *testing.T) {
	for _, change := range []func(*Facts){timesOut, hearsRDI, peerAdminDown, misconnected(true), heldBy(LinkDown), observed(NoLabel)} {
		for _, facts := range coordinated {
			old := newBench(facts, Memory{})
			old.take(comesUp.change, time.Second)
			old.take(hearsDown, 0)
			old.take(change, 2*grace)
			m := old.ForSuccessor(0)
			m.Since -= old.now
			next := newBench(facts, m)
			if !old.InTrouble() || !next.Alarm || next.Defects == 0 || (next.Signal == SignalFail) != (old.Signal == SignalFail) {
				t.Errorf("kind %d: %q became %q", facts.Kind, old, next)
			}
		}
	}
}

func TestNoSeriesOfFactsBreaksTheRule(t *testing.T) {
	diags := rapid.SampledFrom([]bfd.Diag{0, bfd.DiagTimeExpired, bfd.DiagNeighborDown, bfd.DiagPathDown, bfd.DiagAdminDown, bfd.DiagMisconnectivity})
	states := rapid.SampledFrom([]bfd.State{bfd.Down, bfd.Init, bfd.Up, bfd.AdminDown})
	rapid.Check(t, func(t *rapid.T) {
		b := newBench(rapid.SampledFrom(append(slices.Clone(watchers), source)).Draw(t, "session"), Memory{})
		for range 12 {
			before, wait := b.Status, rapid.SampledFrom([]time.Duration{0, time.Second, 10 * time.Second, 2 * grace}).Draw(t, "wait")
			b.take(func(f *Facts) {
				bfdSays(states.Draw(t, "state"), diags.Draw(t, "diag"), states.Draw(t, "peer"), diags.Draw(t, "its diag"))(f)
				f.Reply, f.Observed = Reply(rapid.IntRange(0, int(WrongFEC)).Draw(t, "reply")), rapid.SampledFrom([]Set{0, 0, LinkDown, NoLabel}).Draw(t, "observed")
			}, wait)
			got := fmt.Sprintf("%q with %+v", b, b.facts)
			switch works := b.facts.works(); {
			case works:
			case before.Alarm && !b.Alarm, before.Signal == SignalFail && b.Signal != SignalFail:
				t.Fatalf("a failure cleared with no evidence: %s", got)
			case b.Alarm && b.Defects == 0:
				t.Fatalf("an alarm has no defect: %s", got)
			case wait >= 10*time.Second && !b.Alarm && (b.Phase != PeerStopped || wait > grace):
				t.Fatalf("silent about a path that does not work: %s", got)
			}
		}
	})
}

func TestClientsAreToldOfAServerUntilItWorksOrIsDisabled(t *testing.T) {
	working, failed := Status{Memory: Memory{Phase: Working, Signal: SignalOK}}, Status{Memory: Memory{Phase: Failed, Signal: SignalFail}}
	onlyRDI, off := Status{Memory: Memory{Phase: Failed, Signal: SignalOK}}, Status{Memory: Memory{Phase: Disabled}}
	for i, row := range []struct {
		was      bool
		sessions []Status
		want     bool
	}{
		{false, []Status{failed}, true},
		{false, []Status{onlyRDI}, false},
		{false, []Status{failed, working}, false},
		{true, nil, true},
		{true, []Status{{}}, true},
		{true, []Status{working}, false},
		{true, []Status{off}, false},
	} {
		if got := ServerFailed(row.was, row.sessions); got != row.want {
			t.Errorf("row %d: %v", i, got)
		}
	}
}

func TestEveryDefectHasANameThatIsReadBack(t *testing.T) {
	if got := Named(append(All.Names(), "from-a-later-release")); got != All {
		t.Errorf("%b, want %b", got, All)
	}
}
