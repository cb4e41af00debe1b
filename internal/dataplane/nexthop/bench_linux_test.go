package nexthop

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

// BenchmarkSet reports the median time of one Set, among 10,000 routes. A failure drops the first
// hop, a return brings it back as a spare, and a reordering keeps both.
func BenchmarkSet(b *testing.B) {
	inRig(b, func(r *rig) {
		const routes, rounds = 10_000, 3
		for _, n := range []int{1, 1000} {
			ids, own := make([]ID, n), prefixes(0, routes)
			set := func(hops ...Hop) time.Duration {
				groups := make([]Group, n)
				for i := range groups {
					ids[i] = site + ID(i)
					groups[i] = Group{ids[i], hops, own[i*routes/n:][:routes/n]}
				}
				time.Sleep(600 * time.Millisecond) // for what follows the last one
				began := time.Now()
				r.Set(groups)
				return time.Since(began)
			}
			set(hop4(0), hop4(1))
			r.shows(ownRoutes, "nhid", routes)
			for _, compat := range []string{"1", "0"} {
				r.sysctl("ipv4/nexthop_compat_mode", compat)
				times := make(map[string][]time.Duration)
				for range rounds {
					times["failure"] = append(times["failure"], set(hop4(1)))
					times["return"] = append(times["return"], set(hop4(1), hop4(0)))
					times["reorder"] = append(times["reorder"], set(hop4(0), hop4(1)))
				}
				for name, all := range times {
					slices.Sort(all)
					b.ReportMetric(all[rounds/2].Seconds()*1000, fmt.Sprintf("ms/%s-%d-compat%s", name, n, compat))
				}
			}
			r.Remove(ids)
		}
	})
}

// BenchmarkRoutes reports how long 100,000 routes take to install, and the slowest switch of another group meanwhile.
func BenchmarkRoutes(b *testing.B) {
	inRig(b, func(r *rig) {
		r.sysctl("ipv4/nexthop_compat_mode", "0")
		own := prefixes(0, 100_000)
		last := "route show " + own[len(own)-1].String()
		began, slowest := time.Now(), time.Duration(0)
		r.move(own, hop4(0))
		for i := 0; r.ip(last) == ""; i++ {
			at := time.Now()
			r.Set([]Group{{site + 1, []Hop{hop4(i % 2), hop4(1 - i%2)}, nil}})
			slowest = max(slowest, time.Since(at))
		}
		b.ReportMetric(time.Since(began).Seconds()*1000, "ms/install")
		b.ReportMetric(slowest.Seconds()*1000, "ms/slowest-switch")
	})
}
