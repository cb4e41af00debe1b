package hook

import (
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/oam/status"
)

// A subject is a path or a protection group. The two may have the same name.
type subject struct {
	name    string
	isGroup bool
}

func subjectOf(e *api.WatchResponse) subject { return subject{e.GetName(), e.GetGroup() != nil} }

// A toldGroup is what a hook last got for a protection group. It is stored.
type toldGroup struct{ Active, Alarm value }

// activePrefix starts the value of a switch, which is then not empty even with no active member.
const activePrefix = "to "

func activeOf(e *api.WatchResponse) value {
	return value(activePrefix + strings.Join(e.GetGroup().GetActive(), ","))
}

func (t toldGroup) after(e *api.WatchResponse, v value) toldGroup {
	if event.Kind(e.GetKind()) == event.Switched {
		t.Active = v
	} else {
		t.Alarm = v
	}
	return t
}

// expectedOfGroup is expected, for a group.
func (h *hook) expectedOfGroup(name string) toldGroup {
	t := h.toldGroups[name]
	for _, c := range h.queues[subject{name, true}].undelivered() {
		t = t.after(c.event, valueOf(c.event))
	}
	return t
}

// reconcileGroup takes a group's snapshot, and gives an event where the hook was told otherwise.
func (h *hook) reconcileGroup(g *api.WatchResponse) {
	last := h.expectedOfGroup(g.GetName())
	differs := func(last, now value) bool { return last != now && (last != "" || h.doubt == afterOverflow) }
	if differs(last.Active, activeOf(g)) {
		e := proto.CloneOf(g)
		e.Kind, e.Group.PreviousActive = string(event.Switched), nil
		if member, known := strings.CutPrefix(string(last.Active), activePrefix); known && member != "" {
			e.Group.PreviousActive = []string{member}
		}
		h.offer(e)
	}
	kind := event.GroupAlarmCleared
	if g.GetAlarm() {
		kind = event.GroupAlarm
	}
	if differs(last.Alarm, value(kind)) && (last.Alarm != "" || g.GetAlarm()) {
		e := proto.CloneOf(g)
		e.Kind = string(kind)
		h.offer(e)
	}
}

// removeGroupsBut clears the alarm of each group that is gone, and then forgets the group.
func (h *hook) removeGroupsBut(present map[string]*api.WatchResponse, sequence uint64) {
	for name := range h.toldGroups {
		if present[name] != nil {
			continue
		}
		if last := h.expectedOfGroup(name).Alarm; last == value(event.GroupAlarm) || last == uncertain {
			h.offer(&api.WatchResponse{
				Sequence: sequence, Time: timestamppb.Now(), Kind: string(event.GroupAlarmCleared), Name: name, Role: string(status.Group),
				Reason: "the group was removed", Group: new(api.GroupEvent),
			})
		}
		if h.queues[subject{name, true}] == nil {
			delete(h.toldGroups, name)
			h.unsaved = true
		}
	}
}
