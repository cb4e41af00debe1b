package integration

import (
	"flag"
	"fmt"
	"slices"
	"testing"
	"time"
)

var (
	measure  = flag.Bool("measure", false, "run the benchmark")
	runs     = flag.Int("runs", 3, "how often the benchmark repeats each case")
	soakTime = flag.Duration("soak", 10*time.Minute, "how long the benchmark looks for false Downs")
	plotFile = flag.String("plot", "", "where the benchmark draws cost against sessions, as SVG")
)

const ms = time.Millisecond

// TestPerformance is the benchmark. It prints figures, and fails only if it cannot take them.
func TestPerformance(t *testing.T) {
	if !*measure {
		t.Skip("integration/benchmark runs this")
	}
	t.Run("cost", measureCost)
	t.Run("bootstrap", measureBootstrap)
	t.Run("detection", measureDetection)
	t.Run("grace", measureGrace)
	t.Run("intervals", measureIntervals)
	t.Run("traffic", measureUnderTraffic)
	t.Run("failure", measureMassFailure)
	t.Run("protection", measureProtection)
	t.Run("bringup", measureBringUp)
	t.Run("capacity", measureCapacity)
	t.Run("upgrade", measureUpgrade)
	t.Run("overload", measureOverload)
	t.Run("soak", measureSoak)
	t.Run("engine", measureEngine)
}

// scaled returns the value for the full benchmark, or for its short form.
func scaled[T any](full, short T) T {
	if testing.Short() {
		return short
	}
	return full
}

// repeats is how often a case is set up and measured.
func repeats() int { return scaled(*runs, 1) }

// report prints a row of a Markdown table.
func report(measure, format string, values ...any) {
	fmt.Printf("| %s | %s |\n", measure, fmt.Sprintf(format, values...))
}

// A sample holds a figure from each repeat.
type sample []float64

func (s sample) quantile(q float64) float64 {
	return slices.Sorted(slices.Values(s))[min(int(q*float64(len(s))), len(s)-1)]
}

func (s sample) median() float64 { return s.quantile(0.5) }

func (s sample) String() string {
	return fmt.Sprintf("%.3g (%.3g to %.3g)", s.median(), slices.Min(s), slices.Max(s))
}

// over divides the figures of each repeat, which were taken close together.
func (s sample) over(other sample) (ratios sample) {
	for i := range s {
		ratios = append(ratios, s[i]/other[i])
	}
	return ratios
}

func inMS(d time.Duration) float64 { return float64(d) / float64(ms) }
