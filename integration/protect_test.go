package integration

import (
	"fmt"
	"slices"
	"syscall"
	"testing"
)

// unhurried outlasts the stalls of a busy test machine.
var unhurried = pace{50 * ms, 20}

// settledRun is how many packets in a row show where the traffic goes.
const settledRun = 100

// moves wants the traffic on that link after a change.
func (l *protectLab) moves(s *stream, to string, change func()) {
	l.t.Helper()
	change()
	l.await(s, to, s.next(), settledRun)
}

// losesNone wants every packet to arrive during a change, and by just those links in turn.
func (l *protectLab) losesNone(s *stream, change func(), ways ...string) {
	l.t.Helper()
	from := s.next()
	l.await(s, ways[0], from, 1)
	change()
	after := s.next()
	end := after + len(l.await(s, ways[len(ways)-1], after, settledRun))
	s.mu.Lock()
	seen := stretch(slices.Clone(s.packets[from:end]))
	s.mu.Unlock()
	if !slices.Equal(seen.ways(), ways) {
		l.t.Fatalf("%v; want %q", seen, ways)
	}
}

func TestUserTrafficLeavesACutMemberAndLosesNothingToTheOperator(t *testing.T) {
	t.Parallel()
	l := newProtectLab(t, unhurried)
	d := startInstalled(t, l.near, l.config(fmt.Sprintf("wait_to_restore: 0s, routes: [%v]", userPrefix(0))))
	s := startStream(l.sender, l.far, 1, 1)
	atTimers := func(s session) bool { return s.State == "up" && s.DetectTime == 1e6 }
	l.moves(s, working, func() { d.await(2, atTimers) })

	command := func(args ...string) func() { return func() { d.run(args...).expect(t, 0) } }
	for _, pair := range [][2]func(){
		{command("disable", working), command("enable", working)},
		{command("lock", working), command("unlock", working)},
		{command("switch", "g0", "--force", backup), command("switch", "g0", "--clear")},
	} {
		l.losesNone(s, pair[0], working, backup)
		l.losesNone(s, pair[1], backup, working)
		d.await(2, atTimers)
	}

	d.command = "daemon"
	endAndStart := func(signal syscall.Signal, link string) func() {
		return func() {
			d.signal(signal)
			l.await(s, link, s.next(), settledRun)
			d.start(t)
			eventually(t, func() error {
				all := d.sessions()
				return errIf(!slices.ContainsFunc(all, func(s session) bool { return s.Name == link && atTimers(s) }), "%+v", all)
			})
		}
	}
	l.losesNone(s, endAndStart(syscall.SIGKILL, working), working)
	d.await(2, atTimers)

	l.moves(s, backup, func() { l.cut(working) })
	d.run("protect").expect(t, 0, working+" has failed")
	l.losesNone(s, command("restart"), backup)
	l.losesNone(s, endAndStart(syscall.SIGKILL, backup), backup)
	l.losesNone(s, endAndStart(syscall.SIGTERM, backup), backup)
	l.losesNone(s, func() { l.mend(working) }, backup, working)
}

func TestOperatorsRouteOutlastsTheCarrierOfEveryMember(t *testing.T) {
	t.Parallel()
	l := newProtectLab(t, unhurried)
	startDaemon(t, l.near, l.config("wait_to_restore: 0s"))
	eventually(t, func() error { return l.ip("route", "add", userRange, "nhid", fmt.Sprint(firstNexthop)) })
	s := startStream(l.sender, l.far, 1, 1)
	l.await(s, working, 0, settledRun)
	l.moves(s, backup, func() { l.unplug(working) })
	l.moves(s, nowhere, func() { l.unplug(backup) })
	l.moves(s, backup, func() { l.plug(backup) })
	l.moves(s, working, func() { l.plug(working) })
}

// Only BFD stops on the backup, so it would still carry whatever is sent on it.
func TestWhenNoneDecidesWhereTrafficGoesWithNoUsableMember(t *testing.T) {
	t.Parallel()
	for whenNone, link := range map[string]string{"keep": backup, "drop": nowhere, "withdraw": ordinary} {
		t.Run(whenNone, func(t *testing.T) {
			t.Parallel()
			l := newProtectLab(t, unhurried)
			l.near.routeVia(userRange, "10.0.3.2")
			d := startDaemon(t, l.near, l.config(fmt.Sprintf("when_none: %s, routes: [%v]", whenNone, userPrefix(0))))
			s := startStream(l.sender, l.far, 1, 1)
			l.moves(s, working, func() { d.await(2, func(s session) bool { return s.State == "up" && s.DetectTime == 1e6 }) })
			l.moves(s, backup, func() { l.cut(working) })
			l.moves(s, link, func() {
				l.farDaemon.signal(syscall.SIGKILL)
				d.await(2, hasFailed)
			})
			l.moves(s, backup, func() { l.farDaemon.start(t) })
		})
	}
}
