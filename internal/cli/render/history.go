package render

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
)

// History writes the outages in the order of time, each path's availability and picture, and the
// events of protection groups.
func History(w io.Writer, period *api.Period, paths []*api.PathHistory, groups []*api.GroupRecord) {
	local := func(t *timestamppb.Timestamp) string { return t.AsTime().Local().Format(time.RFC3339) }
	fmt.Fprintf(w, "From %s to %s.", local(period.GetStart()), local(period.GetEnd()))
	if period.GetJournalStart().AsTime().After(period.GetStart().AsTime()) {
		fmt.Fprintf(w, " The journal begins at %s.", local(period.GetJournalStart()))
	}
	fmt.Fprintln(w)
	if len(paths) > 0 {
		pathHistory(w, paths)
	} else if len(groups) == 0 {
		fmt.Fprintln(w, "There was no session.")
	}
	groupHistory(w, groups, period.GetGroupEventCount())
}

func pathHistory(w io.Writer, paths []*api.PathHistory) {
	fmt.Fprintln(w)
	outages(w, paths)

	figures := [][]string{{"NAME", "ROLE", "AVAILABILITY", "OUTAGES", "DOWN", "MAINTENANCE", "UNKNOWN"}}
	var pictures [][]string
	for _, p := range paths {
		figures = append(figures, []string{
			p.GetName(), p.GetRole(), availability(p), fmt.Sprint(p.GetOutageCount()), length(p.GetDown()), length(p.GetMaintenance()), length(p.GetUnknown()),
		})
		pictures = append(pictures, []string{p.GetName(), p.GetRole(), p.GetPicture()})
	}
	fmt.Fprintln(w)
	Table(w, figures)
	fmt.Fprintln(w)
	Table(w, append(pictures, []string{"", "", "- up   X down   m maintenance   ? unknown"}))
}

func outages(w io.Writer, paths []*api.PathHistory) {
	type named struct {
		*api.Outage
		path *api.PathHistory
	}
	var all []named
	for _, p := range paths {
		for _, o := range p.GetOutages() {
			all = append(all, named{o, p})
		}
		if int(p.GetOutageCount()) > len(p.GetOutages()) {
			fmt.Fprintf(w, "Of the %d outages of %s, these are the latest %d.\n", p.GetOutageCount(), p.GetName(), len(p.GetOutages()))
		}
	}
	if len(all) == 0 {
		fmt.Fprintln(w, "No outage.")
		return
	}
	slices.SortStableFunc(all, func(x, y named) int { return x.GetStart().AsTime().Compare(y.GetStart().AsTime()) })
	rows := [][]string{{"OUTAGE", "NAME", "ROLE", "LENGTH", "DEFECTS", "REASON"}}
	for _, o := range all {
		rows = append(rows, []string{
			o.GetStart().AsTime().Local().Format(timeLayout), o.path.GetName(), o.path.GetRole(), length(o.GetLength()),
			cmp.Or(strings.Join(o.GetDefects(), ","), "-"), outageText(o.Outage),
		})
	}
	Table(w, rows)
}

var endings = map[string]string{
	"ongoing": "it still lasts", "maintenance": "it was then taken out of service", "removed": "its session then ended", "unknown": "its end was not seen",
}

func outageText(o *api.Outage) string {
	clauses := []string{o.GetReason(), o.GetLocation(), endings[o.GetEnd()]}
	if o.GetUnknown().AsDuration() >= time.Millisecond {
		clauses = append(clauses, "it was not watched for "+length(o.GetUnknown()))
	}
	return strings.Join(slices.DeleteFunc(clauses, func(s string) bool { return s == "" }), "; ")
}

func length(d *durationpb.Duration) string {
	if d.AsDuration() >= time.Hour {
		return d.AsDuration().Round(time.Second).String()
	}
	return d.AsDuration().Round(time.Millisecond).String()
}

// availability rounds down, so that only a path without an outage has 100 %.
func availability(p *api.PathHistory) string {
	up, down := p.GetUp().AsDuration(), p.GetDown().AsDuration()
	if up+down == 0 {
		return "-"
	}
	return fmt.Sprintf("%.4f %%", math.Floor(1e6*float64(up)/float64(up+down))/1e4)
}
