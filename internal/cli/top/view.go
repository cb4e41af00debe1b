// Package top is a live view of a daemon's sessions. It asks only for those that fit on the
// screen, so its cost hardly depends on how many there are.
package top

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/api/lspoam/v1/lspoamv1connect"
	"github.com/lspoam/lspoam/internal/cli/client"
	"github.com/lspoam/lspoam/internal/cli/render"
)

// Keys is the help line for the keyboard.
const Keys = "q quit, s sort, d only defects, / match, arrows and pages scroll"

// Orders lists the sort orders, in the order that the key s steps through.
var Orders = []string{"state", "downs", "since", "name"}

// otherLines counts the lines that show no session: two of totals, the titles, and the help.
const otherLines = 4

// A view is what the user has asked to see.
type view struct {
	query   *api.ListSessionsRequest
	protect lspoamv1connect.ProtectServiceClient
	rows    int // how many sessions fit on the screen
	total   int
	typing  bool // the user is typing the text to match
}

// What a terminal sends for a key.
const (
	interrupt, escape, enter, backspace = "\x03", "\x1b", "\r", "\x7f"
	up, down, pageUp, pageDown          = "\x1b[A", "\x1b[B", "\x1b[5~", "\x1b[6~"
)

// press handles one key, and returns false if the user quits.
func (v *view) press(key string) bool {
	q := v.query
	moves := map[string]int{up: -1, "k": -1, down: 1, "j": 1, pageUp: -v.rows, "b": -v.rows, pageDown: v.rows, " ": v.rows, "g": -v.total, "G": v.total}
	switch {
	case key == interrupt, key == "q" && !v.typing:
		return false
	case v.typing:
		v.edit(key)
	case key == "/":
		v.typing = true
	case key == "s":
		q.Sort, q.Offset = Orders[(slices.Index(Orders, q.GetSort())+1)%len(Orders)], 0
	case key == "d":
		q.Defective, q.Offset = !q.GetDefective(), 0
	default:
		v.scroll(moves[key])
	}
	return true
}

func (v *view) edit(key string) {
	q := v.query
	q.Offset = 0
	switch {
	case key == enter:
		v.typing = false
	case key == escape:
		v.typing, q.Match = false, ""
	case key == backspace:
		typed := []rune(q.GetMatch())
		q.Match = string(typed[:max(len(typed)-1, 0)])
	case key >= " ":
		q.Match += key
	}
}

func (v *view) scroll(by int) {
	v.query.Offset = uint32(max(min(int(v.query.GetOffset())+by, v.total-v.rows), 0))
}

// draw returns the lines of a screen of that height.
func (v *view) draw(ctx context.Context, daemon client.Client, height int, colour bool) ([]string, error) {
	groups, err := v.drawGroups(ctx, height, colour)
	if err != nil {
		return nil, err
	}
	v.rows = max(height-otherLines-len(groups), 1)
	v.scroll(0)
	request := proto.CloneOf(v.query)
	request.Limit = uint32(v.rows)
	list, err := daemon.ListSessions(ctx, request)
	if err != nil {
		return nil, err
	}
	stats, err := daemon.GetStats(ctx, &api.GetStatsRequest{})
	if err != nil {
		return nil, err
	}
	v.total = int(list.GetTotal())
	rows := [][]string{{"NAME", "ROLE", "STATE", "FOR", "DETECT", "DOWNS", "SIGNAL", "ALARM", "REASON"}}
	for _, s := range list.GetSessions() {
		rows = append(rows, []string{
			s.GetName(), s.GetRole(), s.GetState(), time.Since(s.GetSince().AsTime()).Truncate(time.Second).String(),
			render.Micros(s.GetDetectTimeUs()), fmt.Sprint(s.GetDownCount()), render.Signal(s), render.Alarm(s), s.GetReason(),
		})
	}
	head := []string{fmt.Sprintf("%s; %d downs, %d stalls", render.States(stats), stats.GetDownCount(), stats.GetStalls()), v.position(len(rows) - 1)}
	return slices.Concat(head, render.Lines(rows, colour), groups), nil
}

func (v *view) position(shown int) string {
	var text strings.Builder
	first := int(v.query.GetOffset())
	fmt.Fprintf(&text, "%d to %d of %d, by %s", first+min(shown, 1), first+shown, v.total, v.query.GetSort())
	if v.query.GetDefective() {
		text.WriteString(", with defects")
	}
	if v.query.GetMatch() != "" || v.typing {
		fmt.Fprintf(&text, ", matching %q", v.query.GetMatch())
	}
	return text.String()
}
