// Package render writes the API's messages for people.
package render

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
)

const clock = "2006-01-02T15:04:05.000Z07:00"

// Micros writes a time that the API gives in microseconds, and a dash for none.
func Micros(us uint32) string {
	if us == 0 {
		return "-"
	}
	return (time.Duration(us) * time.Microsecond).String()
}

// Table writes rows with their columns lined up.
func Table(w io.Writer, rows [][]string) {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		fmt.Fprintln(table, strings.Join(row, "\t"))
	}
	_ = table.Flush()
	for line := range strings.Lines(text.String()) {
		fmt.Fprintln(w, strings.TrimRight(line, " \n"))
	}
}

func defects(names []string, suppressed bool) string {
	if suppressed {
		return strings.Join(names, ", ") + "; suppressed"
	}
	return strings.Join(names, ", ")
}

// Event writes one line.
func Event(w io.Writer, e *api.WatchResponse) {
	what := e.GetKind()
	switch what {
	case "state":
		what = e.GetPreviousState() + " -> " + e.GetState()
	case "agreed":
		what += " in " + e.GetBootstrap()
	case "defects":
		what = cmp.Or(defects(e.GetDefects(), e.GetSuppressed()), "no defects")
	}
	if e.GetKind() != "defects" && len(e.GetDefects()) > 0 {
		what += " (" + defects(e.GetDefects(), e.GetSuppressed()) + ")"
	}
	if e.GetReason() != "" {
		what += ": " + e.GetReason()
	}
	fmt.Fprintf(w, "%s  %s  %s  %s\n", e.GetTime().AsTime().Local().Format(clock), e.GetName(), e.GetRole(), what)
}

// Probe returns the outcome of an echo request.
func Probe(p *api.Probe) string {
	if !p.GetAnswered() {
		return p.GetResult()
	}
	if p.GetReflectorState() != "" {
		return fmt.Sprintf("%s, from %s in %s", p.GetResult(), cmp.Or(p.GetFrom(), "the far end"), Micros(p.GetRttUs()))
	}
	text := fmt.Sprintf("%s (code %d) from %s in %s", p.GetResult(), p.GetReturnCode(), cmp.Or(p.GetFrom(), "the far end"), Micros(p.GetRttUs()))
	if p.GetReversePath() != "" {
		text += "; reverse path " + p.GetReversePath()
	}
	if p.GetReverseProblem() != "" {
		text += ": " + p.GetReverseProblem()
	}
	return text
}

// Discriminators writes a table of those that a node answers for.
func Discriminators(w io.Writer, all []*api.Discriminator) {
	rows := [][]string{{"DISCRIMINATOR", "STATE", "MIN INTERVAL", "AUTHENTICATION", "ANSWERED", "PATHS"}}
	for _, d := range all {
		rows = append(rows, []string{
			fmt.Sprint(d.GetDiscriminator()), d.GetState(), Micros(d.GetMinIntervalUs()), d.GetAuthentication(),
			fmt.Sprint(d.GetAnswered()), cmp.Or(strings.Join(d.GetPaths(), ", "), "-"),
		})
	}
	Table(w, rows)
}

// Stats writes a node's counters.
func Stats(w io.Writer, s *api.GetStatsResponse) {
	n := s.GetSessions()
	rows := [][]string{
		{"sessions", fmt.Sprintf("%d up, %d init, %d down, %d admin-down", n["up"], n["init"], n["down"], n["admin-down"])},
		{"downs", fmt.Sprint(s.GetDownCount())},
		{"stalls", fmt.Sprint(s.GetStalls())},
		{"longest stall", Micros(s.GetLongestStallUs())},
		{"graces", fmt.Sprint(s.GetGraces())},
	}
	for _, reason := range slices.Sorted(maps.Keys(s.GetDrops())) {
		rows = append(rows, []string{"dropped: " + reason, fmt.Sprint(s.GetDrops()[reason])})
	}
	Table(w, rows)
}
