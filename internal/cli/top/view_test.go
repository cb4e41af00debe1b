package top

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/cli/client"
)

// A fakeDaemon has 100 sessions, named by their numbers from 1.
type fakeDaemon struct{ client.Client }

func (fakeDaemon) ListSessions(_ context.Context, r *api.ListSessionsRequest) (*api.ListSessionsResponse, error) {
	list := &api.ListSessionsResponse{Total: 100}
	for n := r.GetOffset(); n < min(r.GetOffset()+r.GetLimit(), list.GetTotal()); n++ {
		list.Sessions = append(list.Sessions, &api.Session{Name: fmt.Sprint(n + 1)})
	}
	return list, nil
}

func (fakeDaemon) GetStats(context.Context, *api.GetStatsRequest) (*api.GetStatsResponse, error) {
	return &api.GetStatsResponse{Sessions: map[string]uint32{"up": 100}}, nil
}

func TestKeysScrollSortAndFilter(t *testing.T) {
	const height = 14
	for typed, want := range map[string]string{
		"":                             "1 to 10 of 100, by state",
		up:                             "1 to 10 of 100, by state",
		down + "jk":                    "2 to 11 of 100, by state",
		pageDown + " " + pageUp:        "11 to 20 of 100, by state",
		"Gj":                           "91 to 100 of 100, by state",
		"Gg":                           "1 to 10 of 100, by state",
		"Gs":                           "1 to 10 of 100, by downs",
		"ssss":                         "1 to 10 of 100, by state",
		"Gd":                           "1 to 10 of 100, by state, with defects",
		"G/qsé" + backspace + up:       `1 to 10 of 100, by state, matching "qs"`,
		"/a" + enter + "j":             `2 to 11 of 100, by state, matching "a"`,
		"/" + backspace + "a" + escape: "1 to 10 of 100, by state",
	} {
		v := &view{query: &api.ListSessionsRequest{Sort: "state"}, protect: fakeGroups{}}
		draw := func() []string {
			lines, err := v.draw(t.Context(), fakeDaemon{}, height, false)
			if err != nil {
				t.Fatal(err)
			}
			return lines
		}
		draw()
		for _, key := range oneKey.FindAllString(typed, -1) {
			keepRunning := v.press(key)
			if !keepRunning {
				t.Errorf("%q quits at %q", typed, key)
			}
		}
		lines := draw()
		if lines[1] != want || len(lines) != height-1 || strings.Fields(lines[3])[0] != strings.Fields(want)[0] {
			t.Errorf("after %q, want %q:\n%s", typed, want, strings.Join(lines, "\n"))
		}
	}
}

func TestQuitsOnQAndOnInterruptEvenWhileTyping(t *testing.T) {
	if new(view).press("q") || (&view{typing: true}).press(interrupt) {
		t.Error("it keeps running")
	}
}

func TestKeysOfOneReadArriveTogether(t *testing.T) {
	keys := readKeys(strings.NewReader("j" + pageDown + "é"))
	if got := <-keys; !slices.Equal(got, []string{"j", pageDown, "é"}) || <-keys != nil {
		t.Errorf("%q", got)
	}
}

func TestWithoutATerminalItPrintsOnePlainScreen(t *testing.T) {
	var out strings.Builder
	err := Run(t.Context(), fakeDaemon{}, fakeGroups{}, &api.ListSessionsRequest{Sort: "name"}, nil, &out)
	if err != nil || !strings.HasPrefix(out.String(), "100 up, 0 init, 0 down, 0 admin-down; 0 downs, 0 stalls\n1 to 20 of 100") || strings.Contains(out.String(), escape) {
		t.Errorf("%v\n%s", err, &out)
	}
}
