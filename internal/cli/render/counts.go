package render

import (
	"fmt"
	"io"
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
)

func toTheSecond(t *timestamppb.Timestamp) string { return t.AsTime().Local().Format(time.DateTime) }

// countSince says from when a count runs, if that is known, and what happened then.
func countSince(n uint64, since *timestamppb.Timestamp, when string) string {
	if since == nil {
		return fmt.Sprint(n)
	}
	return fmt.Sprintf("%d since %s, %s", n, toTheSecond(since), when)
}

// DownsSince writes the line below a table of sessions that says from when their Downs are counted.
func DownsSince(w io.Writer, sessions []*api.Session) {
	if len(sessions) == 0 {
		return
	}
	const text = "DOWNS counts since each session began"
	if slices.ContainsFunc(sessions, func(s *api.Session) bool { return s.GetDownCountSince() == nil }) {
		fmt.Fprintln(w, text+".")
		return
	}
	byStart := func(x, y *api.Session) int {
		return x.GetDownCountSince().AsTime().Compare(y.GetDownCountSince().AsTime())
	}
	first, last := toTheSecond(slices.MinFunc(sessions, byStart).GetDownCountSince()), toTheSecond(slices.MaxFunc(sessions, byStart).GetDownCountSince())
	if first == last {
		fmt.Fprintf(w, "%s, at %s.\n", text, first)
	} else {
		fmt.Fprintf(w, "%s, between %s and %s.\n", text, first, last)
	}
}
