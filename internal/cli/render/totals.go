package render

import (
	"fmt"
	"io"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
)

const totalLayout = "2006-01-02T15:04Z07:00"

var totalColumns = []string{"OUT LOST/SENT", "IN LOST/SENT", "DELAY MIN", "MEAN", "MAX"}

// totalCells returns a total's start, its totalColumns and its flag.
func totalCells(t *api.Total) []string {
	cells := []string{t.GetStart().AsTime().Local().Format(totalLayout), "-", "-", "-", "-", "-", ""}
	if l := t.GetLoss(); l != nil {
		unit := map[string]string{"octets": " octets"}[l.GetUnit()]
		cells[1] = fmt.Sprintf("%d/%d%s", l.GetOutboundLost(), l.GetOutboundSent(), unit)
		cells[2] = fmt.Sprintf("%d/%d%s", l.GetInboundLost(), l.GetInboundSent(), unit)
	}
	if d := t.GetDelay(); d != nil {
		cells[3], cells[4], cells[5] = fineMicros(d.GetMinUs()).String(), fineMicros(d.GetMeanUs()).String(), fineMicros(d.GetMaxUs()).String()
	}
	if t.GetSuspect() {
		cells[6] = "suspect"
	}
	return cells
}

func totalsTable(w io.Writer, heading []string, rows [][]string) {
	if len(rows) > 0 {
		fmt.Fprintln(w)
		Table(w, append([][]string{append(heading, totalColumns...)}, rows...))
	}
}

// Totals writes a path's two tables, each after an empty line, or nothing if it was not measured.
func Totals(w io.Writer, r *api.GetTotalsResponse) {
	write := func(heading string, all []*api.Total) {
		var rows [][]string
		for _, t := range all {
			rows = append(rows, totalCells(t))
		}
		totalsTable(w, []string{heading}, rows)
	}
	write("15 MINUTES FROM", r.GetQuarters())
	write("24 HOURS FROM", r.GetDays())
}

// TotalSums writes a line for each measured path, after an empty line, or nothing if there is none.
func TotalSums(w io.Writer, r *api.ListTotalsResponse) {
	var rows [][]string
	for _, p := range r.GetPaths() {
		rows = append(rows, append([]string{p.GetName()}, totalCells(p.GetTotal())...))
	}
	totalsTable(w, []string{"MEASURED", "SINCE"}, rows)
}
