package render

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/mpls"
)

// Paths writes a table of paths, with their labels and next hops.
func Paths(w io.Writer, all []*api.PathSummary) {
	rows := [][]string{{"NAME", "SOURCE", "USE", "IN", "OUT", "LINK", "NEXT HOP", "FEC"}}
	for _, p := range all {
		rows = append(rows, []string{
			p.GetName(), cmp.Or(p.GetSource(), "-"), useOf(p), inSide(p.GetIn()), outSide(p.GetOut()),
			cmp.Or(p.GetOut().GetLink(), "-"), cmp.Or(p.GetOut().GetNextHop(), "-"), p.GetFec(),
		})
	}
	Table(w, rows)
}

func useOf(p *api.PathSummary) string {
	switch {
	case p.GetMonitored():
		return "monitored"
	case p.GetTransit():
		return "transit"
	case p.GetIn() != nil:
		return "egress"
	default:
		return "-"
	}
}

func inSide(in *api.In) string {
	switch {
	case in == nil:
		return "-"
	case in.GetSession() != 0:
		return fmt.Sprint("session ", in.GetSession())
	default:
		return mpls.Label(in.GetLabel()).String()
	}
}

func outSide(out *api.Out) string {
	switch {
	case out == nil:
		return "-"
	case out.GetSession() != 0:
		return fmt.Sprint("session ", out.GetSession())
	}
	var labels []string
	for _, label := range out.GetLabels() {
		labels = append(labels, mpls.Label(label).String())
	}
	return cmp.Or(strings.Join(labels, ","), mpls.ImplicitNull.String())
}
