package history

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/internal/daemon/journal"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/oam/status"
)

var epoch = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

func second(n int) time.Time { return epoch.Add(time.Duration(n) * time.Second) }

// records reads steps such as "10:cut" and "12:up/2", which is of a second session.
func records(role status.Role, story string) (all []*journal.Record) {
	failed := journal.Session{State: "down", SignalFail: true, Defects: []string{"loss-of-continuity"}, Since: second(-40)}
	for step := range strings.FieldsSeq(story) {
		at, word, _ := strings.Cut(step, ":")
		word, local, _ := strings.Cut(word, "/")
		n, _ := strconv.Atoi(at)
		r := map[string]journal.Record{
			"add": {Kind: event.Added, Session: journal.Session{State: "down"}}, "inherit": {Kind: event.Added, Session: failed},
			"up": {Kind: event.StateChanged, Session: journal.Session{State: "up"}}, "cut": {Kind: event.StateChanged, Session: failed},
			"blink":   {Kind: event.StateChanged, Previous: "up", Session: journal.Session{State: "up"}},
			"disable": {Kind: event.StateChanged, Session: journal.Session{State: "admin-down"}},
			"shut":    {Kind: event.StateChanged, Session: journal.Session{State: "down", Defects: []string{"remote-admin-down"}}},
			"remove":  {Kind: event.Removed}, "start": {Kind: journal.Started}, "stop": {Kind: journal.Stopped}, "crash": {Kind: journal.Crashed},
			"other": {Kind: journal.ClockStepped},
			"lost":  {Kind: journal.Lost}, "damage": {Kind: journal.Damaged},
			"mend":   {Kind: event.StateChanged, Previous: "down", Session: journal.Session{State: "up"}},
			"wake":   {Kind: journal.Paused, Session: journal.Session{Since: second(n - 20)}},
			"was-up": {Kind: journal.Checkpoint, Session: journal.Session{State: "up"}}, "was-cut": {Kind: journal.Checkpoint, Session: failed},
		}[word]
		r.Time, r.Name, r.Role, r.Local = second(n), "p", role, uint32(len(local))
		r.Sessions = []journal.Session{r.Session}
		all = append(all, &r)
	}
	return all
}

func TestOutagesAndTimes(t *testing.T) {
	for name, tc := range map[string]struct {
		role        status.Role
		story, want string
	}{
		"two cuts":                        {status.Ingress, "0:add 1:up 10:cut 13:up 50:cut", "10+3 up, 50+10 ongoing, up 46 down 13 out 0 unknown 1"},
		"a restart is never Up":           {status.Ingress, "0:up 10:stop 15:start 16:up", "up 54 down 0 out 0 unknown 6"},
		"a crash during a cut":            {status.Ingress, "0:up 10:cut 20:crash 25:start 25:inherit 40:up", "10+30 up, up 30 down 25 out 0 unknown 5"},
		"a cut that is mended unseen":     {status.Ingress, "0:up 10:cut 20:crash 25:start 25:add 26:up 30:cut 31:up", "10+10 unknown, 30+1 up, up 43 down 11 out 0 unknown 6"},
		"a replaced session":              {status.Ingress, "0:up 10:cut 20:remove 20:inherit/2 30:up/2", "10+20 up, up 40 down 20 out 0 unknown 0"},
		"a path that is added again":      {status.Ingress, "0:up 10:cut 20:remove 30:add 36:cut 40:up", "10+10 removed, 36+4 up, up 30 down 14 out 0 unknown 16"},
		"maintenance at either end":       {status.Ingress, "0:up 10:disable 20:up 30:shut 40:up 50:cut 55:disable", "50+5 maintenance, up 30 down 5 out 25 unknown 0"},
		"one branch":                      {status.Ingress, "0:up 0:up/2 10:cut/2 20:up/2", "10+10 up, up 50 down 10 out 0 unknown 0"},
		"an egress that expires":          {status.Egress, "0:up 10:cut 20:remove 40:add/2 41:up/2", "10+31 up, up 29 down 10 out 0 unknown 21"},
		"an egress beside its successor":  {status.Egress, "0:up 10:cut 12:up/2 30:remove", "10+2 up, up 58 down 2 out 0 unknown 0"},
		"a Down between two reports":      {status.Peer, "0:up 10:blink", "10+0 up, up 60 down 0 out 0 unknown 0"},
		"a full disk":                     {status.Peer, "0:up 10:lost 30:was-up", "up 40 down 0 out 0 unknown 20"},
		"a checkpoint that comes late":    {status.Peer, "0:up 11:cut 10:was-up 20:up", "11+9 up, up 51 down 9 out 0 unknown 0"},
		"a cut older than the journal":    {status.Peer, "0:was-cut 20:up", "-40+60 up, up 40 down 20 out 0 unknown 0"},
		"a damaged line":                  {status.Peer, "0:up 10:up 0:damage 30:up", "up 40 down 0 out 0 unknown 20"},
		"a frozen process":                {status.Peer, "0:up 30:wake 30:cut 32:up", "30+2 up, up 38 down 2 out 0 unknown 20"},
		"a cut in a damaged line":         {status.Peer, "0:up 10:up 0:damage 20:other 50:mend", "up 20 down 0 out 0 unknown 40"},
		"a cut that a checkpoint betrays": {status.Peer, "0:up 10:up 0:damage 20:other 50:was-cut", "-40+100 ongoing, up 10 down 10 out 0 unknown 40"},
		"before the period":               {status.Peer, "-30:up -20:cut -15:up -5:cut 5:up", "-5+10 up, up 55 down 5 out 0 unknown 0"},
	} {
		h := History{Period: Period{second(0), second(60)}}
		for _, r := range records(tc.role, tc.story) {
			h.Add(r)
		}
		p, got := h.Paths(second(60))[0], ""
		for _, o := range p.Outages {
			got += fmt.Sprintf("%v+%v %s, ", o.Start.Sub(epoch).Seconds(), o.End.Sub(o.Start).Seconds(), o.Ending)
		}
		got += fmt.Sprint("up ", p.Time[Up].Seconds(), " down ", p.Time[Down].Seconds(), " out ", p.Time[Maintenance].Seconds(), " unknown ", p.Time[Unknown].Seconds())
		if got != tc.want {
			t.Errorf("%s: got %s\nwant %s", name, got, tc.want)
		}
	}
}

func TestPictureHidesNoOutageAndNoUnknownTime(t *testing.T) {
	h := History{Period: Period{End: second(6000)}}
	for _, r := range records(status.Peer, "0:up 150:cut 151:up 300:stop 301:up 500:disable 700:up") {
		h.Add(r)
	}
	want := [PictureWidth]Condition{1: Down, 3: Unknown, 5: Maintenance, 6: Maintenance, 59: Unknown}
	if got := h.Paths(second(5950))[0].Picture; got != want {
		t.Errorf("got %v", got)
	}
}
