package integration

import (
	"cmp"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// A costCase is a contender under a load, and what its repeats gave.
type costCase struct {
	contender
	load
	// micros is the CPU for one packet sent and one received, at the costlier end.
	micros   sample
	resident [2]sample // KiB
	downs    int
}

func (c *costCase) run(t *testing.T) {
	l := c.shortened()
	r := c.start(t, l)
	r.settle(l.sessions)
	downs := r.downs()
	var cpu [2]time.Duration
	var packets [2]uint64
	for i, e := range r {
		cpu[i], packets[i] = e.cpu(), e.host.packetsSent()
	}
	time.Sleep(scaled(5*time.Second, 300*ms))
	var worst float64
	for i, e := range r {
		used, sent := e.cpu()-cpu[i], e.host.packetsSent()-packets[i]
		if sent == 0 {
			t.Fatal("nothing was sent")
		}
		worst, c.resident[i] = max(worst, 1000*inMS(used)/float64(sent)), append(c.resident[i], e.resident())
	}
	c.micros, c.downs = append(c.micros, worst), c.downs+r.downs()-downs
}

// compare takes the cases in turn, so that a change in the machine hits all alike. It
// reports false if -run left any out.
func compare(t *testing.T, cases ...*costCase) (whole bool) {
	for range repeats() {
		for _, c := range cases {
			t.Run(fmt.Sprint(c.name, " ", c.load), c.run)
		}
	}
	whole = true
	for _, c := range cases {
		if len(c.micros) > 0 {
			report(fmt.Sprintf("%s, %v", c.name, c.shortened()), "%v µs; %.0f MiB; %d false Downs", c.micros, max(c.resident[0].median(), c.resident[1].median())/1024, c.downs)
		}
		whole = whole && len(c.micros) == repeats()
	}
	return whole
}

func costOf(c contender, sessions int, interval time.Duration) *costCase {
	return &costCase{contender: c, load: load{sessions, interval}}
}

func measureCost(t *testing.T) {
	var plotted []*costCase
	t.Run("peers", func(t *testing.T) {
		for _, l := range scaled([]load{{100, 10 * ms}, {100, 50 * ms}, {500, 50 * ms}}, []load{{500, 50 * ms}}) {
			ours, bird, frr := &costCase{contender: withPeers, load: l}, &costCase{contender: withBIRD, load: l}, &costCase{contender: withFRR, load: l}
			floor := &costCase{contender: withIPFloor, load: l}
			if compare(t, ours, bird, frr, floor) {
				report(fmt.Sprintf("BIRD's cost over ours, %v", l.shortened()), "%v; FRR's %v; BIRD's over the floor's %v",
					bird.micros.over(ours.micros), frr.micros.over(ours.micros), bird.micros.over(floor.micros))
			}
			plotted = append(plotted, ours, bird, frr)
		}
	})
	t.Run("floor", func(t *testing.T) {
		floor, plain, keyed := costOf(withFloor, 10000, 50*ms), costOf(withLSPs, 10000, 50*ms), costOf(withSHA1, 10000, 50*ms)
		if compare(t, floor, plain, keyed) {
			report("LSPs over the floor", "%v", plain.micros.over(floor.micros))
			report("With SHA1 over without", "%v", keyed.micros.over(plain.micros))
		}
		plotted = append(plotted, floor, plain)
	})
	t.Run("growth", func(t *testing.T) {
		// The packet rate is the same, so the larger gains nothing from fuller batches.
		few, many := costOf(withLSPs, 1000, 10*ms), costOf(withLSPs, 50000, 500*ms)
		if compare(t, few, many) {
			report("50000 sessions over 1000", "%v", many.micros.over(few.micros))
			added := float64(many.shortened().sessions - few.shortened().sessions)
			var each [2]sample
			for end := range each {
				for i := range repeats() {
					each[end] = append(each[end], (many.resident[end][i]-few.resident[end][i])/added)
				}
			}
			report("Memory for each further session", "%v KiB at the ingress; %v at the egress", each[0], each[1])
		}
		plotted = append(plotted, many)
	})
	t.Run("functions", func(t *testing.T) {
		cases := []*costCase{
			costOf(withLSPs, 100, 50*ms), costOf(withLSPs, 1000, 50*ms), costOf(withRouted, 1000, 50*ms),
			costOf(onLSPs("lspoam, G-ACh with CV", "cv: true", true), 1000, 50*ms),
			costOf(onLSPs("lspoam, with loss and delay too", "cv: true, loss: {mode: direct, interval: 1s}, delay: true", true), 1000, 50*ms),
		}
		compare(t, cases...)
		plotted = append(plotted, cases[:2]...)
	})
	if *plotFile != "" || testing.Short() {
		plot(t, cmp.Or(*plotFile, filepath.Join(scratch(t), "cost.svg")), plotted)
	}
}

// plot draws a line for each contender, through its cases at 50 ms or slower.
func plot(t *testing.T, file string, cases []*costCase) {
	script := fmt.Sprintf(`set terminal svg size 720,420 background "white" font "sans,13"; set output %q; set encoding utf8
set logscale xy; set grid; set xrange [70:70000]; set yrange [0.5:100]; set key top right
set xlabel "Sessions, at 50 ms (50,000 at 500 ms)"; set ylabel "CPU for a packet sent and one received, µs"
`, file)
	var lines []string
	for i, c := range []contender{withFRR, withBIRD, withPeers, withLSPs, withFloor} {
		script += fmt.Sprintf("$d%d << END\n", i)
		for _, k := range cases {
			if k.name == c.name && k.interval >= 50*ms && len(k.micros) > 0 {
				script += fmt.Sprintln(k.sessions, k.micros.median())
			}
		}
		script += "END\n"
		lines = append(lines, fmt.Sprintf("$d%d smooth unique with linespoints pointtype 7 pointsize 0.7 linewidth 2 title %q", i, c.name))
	}
	_, err := exec.LookPath("gnuplot")
	need(t, "gnuplot", err)
	gnuplot := exec.Command("gnuplot")
	gnuplot.Stdin = strings.NewReader(script + "plot " + strings.Join(lines, ", ") + "\n")
	finish(t, gnuplot).expect(t, 0)
}

// measureBootstrap counts from the start of the ingress's process, so reading its config is included.
func measureBootstrap(t *testing.T) {
	l := load{10000, 50 * ms}.shortened()
	var took sample
	for range repeats() {
		t.Run("", func(t *testing.T) {
			a, b := twoHosts(t)
			configA, configB := overEth0(l, "", true).configs(t)
			egress := startDaemon(t, b, configB)
			began := time.Now()
			rig{startDaemon(t, a, configA).end(), egress.end()}.awaitUp(l.sessions)
			took = append(took, time.Since(began).Seconds())
		})
	}
	report(fmt.Sprintf("From cold to all Up, %v", l), "%v s", took)
}
