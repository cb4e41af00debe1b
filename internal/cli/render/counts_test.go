package render

import (
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
)

func TestEachCountOfDownsSaysSinceWhen(t *testing.T) {
	at := func(hour int) *timestamppb.Timestamp {
		return timestamppb.New(time.Date(2030, 1, 2, hour, 0, 0, 0, time.Local))
	}
	early, late := &api.Session{DownCount: 7, DownCountSince: at(3)}, &api.Session{DownCountSince: at(4)}
	var out strings.Builder
	Stats(&out, &api.GetStatsResponse{Started: at(5)})
	Session(&out, early)
	for _, sessions := range [][]*api.Session{{early}, {late, early}, {early, {}}} {
		DownsSince(&out, sessions)
	}
	for _, want := range []string{
		"0 since 2030-01-02 05:00:00, when this process started", "7 since 2030-01-02 03:00:00, when the session began",
		"began, at 2030-01-02 03:00:00.", "began, between 2030-01-02 03:00:00 and 2030-01-02 04:00:00.", "each session began.",
	} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("no %q in\n%s", want, &out)
		}
	}
}
