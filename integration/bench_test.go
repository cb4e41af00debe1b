package integration

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// cpuTime returns the user and system time of a whole process.
func (p *process) cpuTime() time.Duration {
	const schedulerClock = 2 // as clock_getcpuclockid(3) encodes it
	var ts unix.Timespec
	must(p.t, unix.ClockGettime(int32(^p.Process.Pid<<3|schedulerClock), &ts))
	return time.Duration(ts.Nano())
}

func (h *host) packetsSent() uint64 {
	l, err := h.LinkByName("eth0")
	must(h.t, err)
	return l.Attrs().Statistics.TxPackets
}

// BenchmarkThousandSessions runs 1,000 bootstrapped sessions at 50 ms over veth.
// An iteration is one second. Each end's figure is its CPU time for one packet
// sent and one received.
func BenchmarkThousandSessions(b *testing.B) {
	const sessions = 1000
	for _, variant := range []struct {
		name, monitor string
		labelled      bool
	}{
		{"routed-return", "", false},
		{"labelled-return", "", true},
		{"gach", "encap: gach", true},
		{"gach-cv", "cv: true", true},
		{"gach-sha1", "encap: gach, key: 5", true},
		{"gach-cv-loss-delay", "cv: true, loss: {mode: direct, interval: 1s}, delay: true", true},
	} {
		b.Run(variant.name, func(b *testing.B) {
			var pathsA, pathsB strings.Builder
			for i := range sessions {
				path := fmt.Sprintf("  - {name: p%[1]d, fec: '%[2]s%[1]d', in: {label: %[3]d}", i, staticLSP, 1000+i)
				out := func(to int) string {
					return fmt.Sprintf("out: {link: core, next_hop: 198.51.100.%d, labels: [%d]}", to, 1000+i)
				}
				fmt.Fprintf(&pathsA, "%s, %s, monitor: {interval: 50ms, %s}}\n", path, out(2), variant.monitor)
				fmt.Fprintf(&pathsB, "%s, %s}\n", path, map[bool]string{true: out(1)}[variant.labelled])
			}
			node := strings.Replace(labNode, ", multiplier: 9", "", 1)
			hostA, hostB := twoHosts(b)
			egress := startDaemon(b, hostB, writeConfig(b, fmt.Sprintf(node, 2)+pathsB.String()))
			ingress := startDaemon(b, hostA, writeConfig(b, fmt.Sprintf(node, 1)+pathsA.String()))
			ingress.await(sessions, isUp)
			egress.await(sessions, isUp)

			ends := map[string]*daemon{"ingress": ingress, "egress": egress}
			cpu, packets := map[string]time.Duration{}, map[string]uint64{}
			for name, d := range ends {
				cpu[name], packets[name] = d.cpuTime(), d.host.packetsSent()
			}
			for b.Loop() {
				time.Sleep(time.Second)
			}
			for name, d := range ends {
				b.ReportMetric(float64((d.cpuTime()-cpu[name]).Microseconds())/float64(d.host.packetsSent()-packets[name]), name+"-µs/packet")
			}
			downs := 0
			for _, s := range ingress.sessions() {
				downs += s.Downs
			}
			b.ReportMetric(float64(downs), "downs")
			b.ReportMetric(0, "ns/op")
		})
	}
}
