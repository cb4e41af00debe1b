package hook

import (
	"testing"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/model/event"
)

// groupP has the name of the path in the other tests.
func groupP(kind event.Kind, active string, alarm bool) *api.WatchResponse {
	return &api.WatchResponse{Kind: string(kind), Name: "p", Role: "group", Alarm: alarm, Group: &api.GroupEvent{Active: []string{active}}}
}

func TestAfterACrashAGroupGivesOnlyItsOwnEventsAndOnlyWhereItDiffers(t *testing.T) {
	for name, c := range map[string]struct {
		now  []*api.WatchResponse
		want string
	}{
		"the same":            {[]*api.WatchResponse{groupP(event.GroupSnapshot, "b", true)}, ""},
		"restored":            {[]*api.WatchResponse{groupP(event.GroupSnapshot, "a", false)}, " p:switched p:group-alarm-cleared"},
		"gone":                {nil, " p:group-alarm-cleared"},
		"a path of that name": {[]*api.WatchResponse{groupP(event.GroupSnapshot, "b", true), failed}, ""},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			all := b.recorder("out", false, event.Kinds()...)
			b.start(all)
			b.Offer(groupP(event.Switched, "b", false))
			b.Offer(groupP(event.GroupAlarm, "b", true))
			const before = "p:switched p:group-alarm"
			b.expect("out", before)
			b.crash()
			b.start(all)
			b.Settle()
			b.reconcile(c.now...)
			b.expect("out", before+c.want)
		})
	}
}

func TestGroupEventThatWaitsIsNotTakenForAPathThatIsGone(t *testing.T) {
	b := newBench(t)
	b.start(b.recorder("out", true, event.Kinds()...))
	b.Offer(groupP(event.Switched, "b", false))
	b.Settle()
	b.Missed()
	b.reconcile(groupP(event.GroupSnapshot, "b", false))
	b.open()
	b.expect("out", "p:switched")
}
