package sim

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/lspoam/lspoam/internal/protect"
)

// switchingRest is long enough for a takeover, a bootstrap and then the group's timers.
const switchingRest = 20 * time.Second

// A switching is one seeded life of a protection group. Its oracle knows only what was done to
// the network and to the nodes, and where the kernel sends the traffic.
type switching struct {
	*protected
	kind, settings string
	members        []string
	disabled       map[string]bool
	lockedOut      map[string]bool
	forced         string
}

func newSwitching(w *world, seed uint64) scenario {
	pick := func(all ...string) string { return all[w.random.IntN(len(all))] }
	return &switching{
		protected: &protected{world: w}, kind: memberKinds[seed%uint64(len(memberKinds))],
		settings: fmt.Sprintf("hold_off: %s, wait_to_restore: %s, revertive: %s, when_none: %s", pick("0s", "2s"), pick("0s", "4s"), pick("true", "false"), pick("keep", "drop")),
		disabled: make(map[string]bool), lockedOut: make(map[string]bool),
	}
}

func (s *switching) String() string { return "switching with " + s.kind + "; " + s.settings }

func (s *switching) play() {
	a, b := protectedEnds(s.kind, 3, s.settings)
	a.top += "\nflapping: {count: 0}"
	s.protected = s.protect(a.with("10ms", "300ms"), b.with("10ms", "300ms"))
	s.members = s.group().Group.Members
	s.run(3 * time.Second)
	for range 6 {
		for range 1 + s.random.IntN(3) {
			s.act(s.members[s.random.IntN(len(s.members))])
			s.run(s.upTo(3 * time.Second))
		}
		s.run(switchingRest)
		s.tell("the traffic is on %s: %s", s.carrier(), s.group().Reason)
		s.judge()
	}
}

func (s *switching) act(member string) {
	switch s.random.IntN(12) {
	default:
		s.cuts[member] = []cut{{out: true}, {back: true}, bothWays}[s.random.IntN(3)]
		s.tell("%s is cut: %+v", member, s.cuts[member])
	case 0, 1, 2:
		s.tell("%s is mended", member)
		delete(s.cuts, member)
	case 3:
		s.disabled[member] = !s.disabled[member]
		s.tell("%s is disabled: %v", member, s.disabled[member])
		s.must(s.a.disable(member, s.disabled[member]))
	case 4:
		if s.forced == "" && !s.lockedOut[member] && s.random.IntN(2) == 0 {
			s.tell("%s is forced", member)
			s.command(protect.Force, member)
			s.forced = member
			return
		}
		s.tell("%s is locked out", member)
		s.command(protect.Lockout, member)
		if s.lockedOut[member] = true; s.forced == member {
			s.forced = ""
		}
	case 5:
		s.tell("the commands are cleared")
		s.command(protect.Clear, "")
		s.forced, s.lockedOut = "", make(map[string]bool)
	case 6, 7:
		end, how := []**simNode{&s.a, &s.b}[s.random.IntN(2)], s.random.IntN(len(restarts))
		s.tell("%v restarts in way %d", (*end).address, how)
		*end = restarts[how](*end)
	}
}

func (s *switching) judge() {
	on := s.carrier()
	best := slices.IndexFunc(s.members, func(m string) bool { return s.cuts[m] == cut{} && !s.disabled[m] && !s.lockedOut[m] })
	switch {
	case s.lockedOut[on], s.forced != "" && on != s.forced:
		violated("command ignored: the traffic is on %s, %s", on, s.describe())
	case s.forced != "", best < 0:
	case strings.Contains(s.kind, "independent") && s.cuts[on] == bothWays: // no news reaches the source
	case on == "none", s.cuts[on].out, s.disabled[on]:
		violated("traffic lost: it is on %s while %s works, %s", on, s.members[best], s.describe())
	case s.group().Group.Revertive && slices.Index(s.members, on) > best:
		violated("not reverted: the traffic is on %s while %s works, %s", on, s.members[best], s.describe())
	}
}
