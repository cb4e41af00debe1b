package integration

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// A meter waits, and returns how many cores the whole machine kept busy meanwhile.
type meter struct {
	name string
	read func(*testing.T, time.Duration) float64
}

var meters = [...]meter{{"by idle time", busyByIdleTime}, {"by spinners", busyBySpinners}}

// busyByIdleTime counts all that is not idle, since the other columns of /proc/stat are sampled
// by ticks. It includes the cost of waking a core. It is too low on a kernel that samples
// idle time too, or counts an interrupt of an idle core as idle.
func busyByIdleTime(t *testing.T, d time.Duration) float64 {
	unused := func() float64 {
		stat, err := os.ReadFile("/proc/stat")
		must(t, err)
		var user, nice, system, idle, iowait float64
		_, err = fmt.Sscanf(string(stat), "cpu %f %f %f %f %f", &user, &nice, &system, &idle, &iowait)
		must(t, err)
		const perSecond = 100 // USER_HZ
		return (idle + iowait) / perSecond
	}
	before, began := unused(), time.Now()
	time.Sleep(d)
	return float64(runtime.NumCPU()) - (unused()-before)/time.Since(began).Seconds()
}

// busyBySpinners counts what is taken from a task of the lowest priority on each core. It misses
// no interrupt on any kernel, but leaves out the cost of waking a core, since none sleeps.
func busyBySpinners(t *testing.T, d time.Duration) (cores float64) {
	for _, share := range spinOnEveryCore(t, "spinner", d) {
		cores += share
	}
	return cores
}

// spinOnEveryCore plays a role that spins, and returns the share of the time that each lost.
func spinOnEveryCore(t *testing.T, role string, d time.Duration) (lost sample) {
	var allowed unix.CPUSet
	must(t, unix.SchedGetaffinity(0, &allowed))
	var all []*exec.Cmd
	for core := 0; len(all) < allowed.Count(); core++ {
		if allowed.IsSet(core) {
			c := roleCommand(t, "%s %v %d", role, d, core)
			c.Stdout = new(strings.Builder)
			must(t, c.Start())
			all = append(all, c)
		}
	}
	for _, c := range all {
		must(t, c.Wait())
		share, err := strconv.ParseFloat(fmt.Sprint(c.Stdout), 64)
		must(t, err)
		lost = append(lost, share)
	}
	return lost
}

// spin holds a core for a time, and prints the share of it in which something else ran.
func spin(core int, policy *unix.SchedAttr, duration string) {
	d, err := time.ParseDuration(duration)
	check(err)
	var only unix.CPUSet
	only.Set(core)
	// All threads, or Go's scheduler would let go of the core while it waits for an ordinary one.
	threads, err := os.ReadDir("/proc/self/task")
	check(err)
	for _, thread := range threads {
		id, err := strconv.Atoi(thread.Name())
		check(err)
		check(unix.SchedSetaffinity(id, &only))
		check(unix.SchedSetAttr(id, policy, 0))
	}
	time.Sleep(50 * ms) // for those on the other cores to start

	// Longer than a reading of the clock, and shorter than an interrupt.
	const leastGap = 500 * time.Nanosecond
	var last, lost time.Duration
	for began := time.Now(); last < d; {
		now := time.Since(began)
		if now-last > leastGap {
			lost += now - last
		}
		last = now
	}
	fmt.Print(float64(lost) / float64(last))
}

// spinInRealTime is above the loop's default priority. The kernel kills it if it overruns.
func spinInRealTime(core int, duration string) {
	const longest = 2500_000 // µs
	check(unix.Setrlimit(unix.RLIMIT_RTTIME, &unix.Rlimit{Cur: longest, Max: longest}))
	spin(core, &unix.SchedAttr{Policy: unix.SCHED_FIFO, Priority: 50}, duration)
}
