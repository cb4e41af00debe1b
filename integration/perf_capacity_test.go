package integration

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

// A capacityReading is what both ends of a rig said at one time.
type capacityReading struct {
	at time.Duration // since the ingress was started
	// Each of these is of the worse end.
	up, throttled, downs int
	load                 float64
	answeredIn           time.Duration
}

// watchCapacity starts a load from cold, and asks both ends for their stats until d has passed.
func watchCapacity(t *testing.T, l load, d time.Duration) (readings []capacityReading) {
	a, b := twoHosts(t)
	configA, configB := overEth0(l, "", true).configs(t)
	egress := startDaemon(t, b, configB)
	began := time.Now()
	ingress := startDaemon(t, a, configA)
	for ; len(readings) == 0 || time.Since(began) < d; time.Sleep(100 * ms) {
		r := capacityReading{up: l.sessions}
		for _, end := range []*daemon{ingress, egress} {
			asked := time.Now()
			s := end.stats()
			r.answeredIn, r.load = max(r.answeredIn, time.Since(asked)), max(r.load, s.GetLoad())
			r.up, r.throttled, r.downs = min(r.up, int(s.GetSessions()["up"])), max(r.throttled, int(s.GetThrottled())), max(r.downs, int(s.GetDownCount()))
		}
		r.at = time.Since(began)
		readings = append(readings, r)
	}
	return readings
}

// settledAt returns from when all sessions were Up, none went Down, and the number of fast
// ones stayed within a tenth of its last value.
func settledAt(readings []capacityReading, sessions int) time.Duration {
	last := readings[len(readings)-1]
	at, slack := last.at, (last.up-last.throttled)/10
	for _, r := range slices.Backward(readings) {
		if r.up != sessions || r.downs != last.downs || max(r.throttled-last.throttled, last.throttled-r.throttled) > slack {
			break
		}
		at = r.at
	}
	return at
}

func reportCapacity(t *testing.T, row string, l load, d time.Duration) {
	var settled, fast, share, downs, slowest sample
	for range repeats() {
		t.Run("", func(t *testing.T) {
			readings := watchCapacity(t, l, d)
			last, longest := readings[len(readings)-1], time.Duration(0)
			for _, r := range readings {
				longest = max(longest, r.answeredIn)
			}
			settled, slowest = append(settled, settledAt(readings, l.sessions).Seconds()), append(slowest, inMS(longest))
			fast, share, downs = append(fast, float64(last.up-last.throttled)), append(share, 100*last.load), append(downs, float64(last.downs))
		})
	}
	report(fmt.Sprintf("%s, %v, watched for %v", row, l, d), "settled after %v s, with %.0f (%.0f to %.0f) at their timers and a load of %v %%; %.0f false Downs in the worst run; the slowest `stats` took %v ms",
		settled, fast.median(), slices.Min(fast), slices.Max(fast), share, slices.Max(downs), slowest)
}

// measureBringUp starts about as many sessions as the machine of docs/performance.md can carry.
func measureBringUp(t *testing.T) {
	reportCapacity(t, "From cold", load{2000, 10 * ms}.shortened(), scaled(15*time.Second, time.Second))
}

// measureCapacity offers at least three times as many.
func measureCapacity(t *testing.T) {
	reportCapacity(t, "Past the capacity", load{7000, 10 * ms}.shortened(), scaled(35*time.Second, time.Second))
}
