package render

import (
	"fmt"
	"time"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
)

func fineMicros(us float64) time.Duration {
	return time.Duration(us * float64(time.Microsecond)).Round(100 * time.Nanosecond)
}

// LossResult returns the latest result of a loss measurement.
func LossResult(l *api.Loss) string {
	out, in := l.GetOutbound(), l.GetInbound()
	return fmt.Sprintf("lost %d out, %d in; delivered %.0f out, %.0f in, in %s/s",
		out.GetLastLost(), in.GetLastLost(), out.GetDeliveredPerSecond(), in.GetDeliveredPerSecond(), l.GetUnit())
}

// DelayResult returns the latest result of a delay measurement.
func DelayResult(d *api.Delay) string {
	return fmt.Sprintf("two-way %v; out %v, in %v",
		fineMicros(d.GetTwoWay().GetLastUs()), fineMicros(d.GetOutbound().GetLastUs()), fineMicros(d.GetInbound().GetLastUs()))
}

func queries(sent, answered, unmeasurable uint64, problem string) string {
	text := fmt.Sprintf("%d queries, %d responses", sent, answered)
	if unmeasurable > 0 {
		text += fmt.Sprintf(", %d unmeasurable", unmeasurable)
	}
	if problem != "" {
		text += "; " + problem
	}
	return text
}

// LossRows sums up a loss measurement, which may be nil.
func LossRows(l *api.Loss) [][]string {
	if l == nil {
		return nil
	}
	rows := [][]string{{l.GetMode() + " loss", queries(l.GetQueries(), l.GetResponses(), l.GetUnmeasurable(), l.GetProblem())}}
	add := func(name string, f *api.Flow) {
		rows = append(rows, []string{"  " + name, fmt.Sprintf("%d of %d %s lost; lately %.0f/s offered, %.0f/s delivered",
			f.GetLost(), f.GetSent(), l.GetUnit(), f.GetOfferedPerSecond(), f.GetDeliveredPerSecond())})
	}
	if l.GetIntervals() > 0 {
		add("outbound", l.GetOutbound())
		add("inbound", l.GetInbound())
	}
	if l.GetUnsent() > 0 {
		rows = append(rows, []string{"  not sent", fmt.Sprintf("%d messages, which count as lost; this node's queue, filters or link refused them", l.GetUnsent())})
	}
	return rows
}

// DelayRows sums up a delay measurement, which may be nil.
func DelayRows(d *api.Delay) [][]string {
	if d == nil {
		return nil
	}
	rows := [][]string{{"delay", queries(d.GetQueries(), d.GetResponses(), d.GetUnmeasurable(), d.GetProblem())}}
	add := func(name string, s *api.Series, note string) {
		rows = append(rows, []string{"  " + name, fmt.Sprintf("min %v, mean %v, max %v; last %v, variation %v%s",
			fineMicros(s.GetMinUs()), fineMicros(s.GetMeanUs()), fineMicros(s.GetMaxUs()), fineMicros(s.GetLastUs()), fineMicros(s.GetVariationUs()), note)})
	}
	if d.GetSamples() > 0 {
		add("two-way", d.GetTwoWay(), "")
		add("outbound", d.GetOutbound(), " (if the clocks agree)")
		add("inbound", d.GetInbound(), " (if the clocks agree)")
	}
	return rows
}
