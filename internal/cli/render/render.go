// Package render writes the API's messages for people.
package render

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
)

const timeLayout = "2006-01-02T15:04:05.000Z07:00"

// Micros formats a time in microseconds. Zero is a dash.
func Micros(us uint32) string {
	if us == 0 {
		return "-"
	}
	return (time.Duration(us) * time.Microsecond).String()
}

func defects(names []string, suppressed bool) string {
	if suppressed {
		return strings.Join(names, ", ") + "; suppressed"
	}
	return strings.Join(names, ", ")
}

// Event writes an event as one line.
func Event(w io.Writer, e *api.WatchResponse) {
	what := e.GetKind()
	switch what {
	case "snapshot-begin":
		return
	case "gap":
		fmt.Fprintf(w, "%s  gap: %s\n", e.GetTime().AsTime().Local().Format(timeLayout), e.GetReason())
		return
	case "snapshot-end":
		fmt.Fprintf(w, "%s  events follow, from number %d\n", e.GetTime().AsTime().Local().Format(timeLayout), e.GetSequence()+1)
		return
	case "snapshot":
		what = "is " + colourState(e.GetState(), Colours(w))
		if e.GetSignalFail() {
			what += ", signal fail"
		}
		if e.GetAlarm() {
			what += ", alarm"
		}
	case "state":
		what = e.GetPreviousState() + " -> " + colourState(e.GetState(), Colours(w))
	case "switched", "group-alarm", "group-alarm-cleared", "group-snapshot":
		what = groupEvent(what, e.GetGroup().GetPreviousActive(), e.GetGroup().GetActive())
		if e.GetKind() == "group-snapshot" && e.GetAlarm() {
			what += ", alarm"
		}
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
	fmt.Fprintf(w, "%s  %s  %s  %s\n", e.GetTime().AsTime().Local().Format(timeLayout), e.GetName(), e.GetRole(), what)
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

// Discriminators writes a table of the S-BFD discriminators that a node answers for.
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

// States returns the number of sessions in each state.
func States(s *api.GetStatsResponse) string {
	n := s.GetSessions()
	return fmt.Sprintf("%d up, %d init, %d down, %d admin-down", n["up"], n["init"], n["down"], n["admin-down"])
}

// Reload writes what a reload has changed.
func Reload(w io.Writer, r *api.ReloadResponse) {
	var rows [][]string
	for i, names := range [][]string{r.GetSettings(), r.GetAdded(), r.GetChanged(), r.GetReplaced(), r.GetRemoved()} {
		for _, name := range names {
			rows = append(rows, []string{[]string{"set", "added", "changed", "replaced", "removed"}[i], name})
		}
	}
	for _, name := range slices.Sorted(maps.Keys(r.GetRefused())) {
		rows = append(rows, []string{"refused", name + ": " + r.GetRefused()[name]})
	}
	Table(w, rows)
	if len(rows) == 0 {
		fmt.Fprintln(w, "the config is as it was; nothing changed")
	}
}

// Stats writes a node's counters.
func Stats(w io.Writer, s *api.GetStatsResponse) {
	rows := [][]string{
		{"sessions", States(s)},
		{"downs", countSince(s.GetDownCount(), s.GetStarted(), "when this process started")},
		{"load", fmt.Sprintf("%.0f %%", 100*s.GetLoad())},
		{"packets a second", fmt.Sprintf("%d, of a capacity of about %d", s.GetPacketRate(), s.GetPacketCapacity())},
		{"throttled", fmt.Sprint(s.GetThrottled())},
		{"stalls", fmt.Sprint(s.GetStalls())},
		{"longest stall", Micros(s.GetLongestStallUs())},
		{"graces", fmt.Sprint(s.GetGraces())},
	}
	for _, reason := range slices.Sorted(maps.Keys(s.GetDrops())) {
		rows = append(rows, []string{"dropped: " + reason, fmt.Sprint(s.GetDrops()[reason])})
	}
	Table(w, rows)
}
