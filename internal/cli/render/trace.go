package render

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

// Hop writes a hop of a trace, and under it each of its downstream routers.
func Hop(w io.Writer, h *api.Hop) {
	fmt.Fprintf(w, "%2d  %s\n", h.GetTtl(), Probe(h.GetProbe()))
	for _, d := range h.GetDownstream() {
		var labels []string
		for _, l := range d.GetLabels() {
			labels = append(labels, mpls.Label(l).String())
		}
		text := fmt.Sprintf("to %s, labels %s, MTU %d", cmp.Or(d.GetAddress(), "a router without IP"), cmp.Or(strings.Join(labels, ","), "unknown"), d.GetMtu())
		if code := d.GetReturnCode(); code != 0 {
			text += fmt.Sprintf(": %v (code %d)", lspping.ReturnCode(code), code)
		}
		fmt.Fprintln(w, "      "+text)
	}
}

// Branch returns an equal-cost branch's hops and destination address.
func Branch(b *api.Branch) string {
	if b == nil {
		return ""
	}
	detail := "destination " + b.GetDestination()
	if b.GetCoverageUnproven() {
		detail += "; coverage is unproven"
	}
	return fmt.Sprintf("%s (%s)", cmp.Or(strings.Join(b.GetHops(), " > "), "unknown"), detail)
}

// coverageNotes returns a line for each path whose sessions are spread blindly.
func coverageNotes(sessions []*api.Session) (notes []string) {
	blind := make(map[string]int)
	for _, s := range sessions {
		if s.GetBranch().GetCoverageUnproven() {
			blind[s.GetName()]++
		}
	}
	for _, name := range slices.Sorted(maps.Keys(blind)) {
		notes = append(notes, fmt.Sprintf("%s: coverage is unproven: a transit router does not answer, so %d sessions are spread blindly over its next hops", name, blind[name]))
	}
	return notes
}
