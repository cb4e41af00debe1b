package integration

import (
	"cmp"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"regexp"
	"slices"
	"testing"
	"time"
)

var (
	jobsTime       = flag.Duration("jobs", 0, "how long to do routine jobs to two daemons")
	jobsSeed       = flag.Uint64("jobs.seed", 0, "chooses the jobs; 0 is random")
	jobsSessions   = flag.Int("jobs.sessions", 1000, "how many sessions the daemons have")
	jobsInterval   = flag.Duration("jobs.interval", 300*ms, "their shortest interval")
	jobsMultiplier = flag.Int("jobs.multiplier", 5, "their least multiplier")
	jobsOnly       = flag.String("jobs.only", "", "do only the jobs whose names match this")
)

// A job changes the two ends, the first before the second. It calls between after each step but the last.
type job func(s *jobRig, first, second *jobEnd, between func())

// routineJobs are by their names.
var routineJobs = map[string]job{
	"reload":                 (*jobRig).reloadUnchanged,
	"timers":                 (*jobRig).changeTimers,
	"secret":                 (*jobRig).overwriteSecret,
	"hooks":                  (*jobRig).changeHooks,
	"restart":                (*jobRig).restartBoth,
	"restart with state_dir": (*jobRig).moveStores,
}

// midwayJobs are done both with and without a restart between their steps.
var midwayJobs = map[string]job{
	"label":       (*jobRig).renumber,
	"second path": (*jobRig).moveToSecondPath,
	"key id":      (*jobRig).changeKeyID,
}

func TestRoutineJobsTakeNoSessionDown(t *testing.T) {
	if *jobsTime == 0 {
		t.Skip("it is a soak; give its length, such as -jobs 30m")
	}
	seed := cmp.Or(*jobsSeed, rand.Uint64())
	t.Logf("-jobs.seed %d", seed)
	s := startJobRig(t, rand.New(rand.NewPCG(seed, 0)))

	jobs := maps.Clone(routineJobs)
	for name, do := range midwayJobs {
		jobs[name] = do
		jobs[name+", restart midway"] = func(s *jobRig, first, second *jobEnd, between func()) {
			do(s, first, second, func() {
				between()
				s.restart(s.ends[s.IntN(2)])
				between()
			})
		}
	}
	only, err := regexp.Compile(*jobsOnly)
	must(t, err)
	maps.DeleteFunc(jobs, func(name string, _ job) bool { return !only.MatchString(name) })
	if len(jobs) == 0 {
		t.Fatal("-jobs.only matches no job")
	}

	names, done := slices.Sorted(maps.Keys(jobs)), make(map[string]int)
	defer func() {
		for _, name := range names {
			t.Logf("%5d  %s", done[name], name)
		}
	}()
	// Each round has every job once, so that a short run misses none by chance.
	for round := []string(nil); time.Since(s.began) < *jobsTime; round = round[1:] {
		if len(round) == 0 {
			round = slices.Clone(names)
			s.Shuffle(len(round), func(i, j int) { round[i], round[j] = round[j], round[i] })
		}
		first := s.IntN(2)
		s.logf("job: %s", round[0])
		jobs[round[0]](s, s.ends[first], s.ends[1-first], s.pause)
		s.awaitFinished()
		done[round[0]]++
	}
	time.Sleep(2 * *jobsInterval * time.Duration(*jobsMultiplier+2)) // a Down from the last job takes a detection time to show
	s.awaitFinished()
}

// pause is often no time at all, and sometimes longer than any detection time.
func (s *jobRig) pause() {
	longest := [...]time.Duration{1, 300 * ms, 2 * time.Second, 6 * time.Second}[s.IntN(4)]
	time.Sleep(time.Duration(s.Int64N(int64(longest))))
}

// atBoth makes a change at one end and then at the other.
func atBoth(first, second *jobEnd, between func(), change func(*jobEnd)) {
	change(first)
	between()
	change(second)
}

func (s *jobRig) reloadUnchanged(first, second *jobEnd, between func()) {
	atBoth(first, second, between, s.reload)
}

func (s *jobRig) restartBoth(first, second *jobEnd, between func()) {
	atBoth(first, second, between, s.restart)
}

func (s *jobRig) moveStores(first, second *jobEnd, between func()) {
	atBoth(first, second, between, func(e *jobEnd) {
		e.store++
		s.restart(e)
	})
}

func (s *jobRig) changeTimers(first, second *jobEnd, between func()) {
	interval, multiplier := *jobsInterval*time.Duration(4+s.IntN(5))/4, *jobsMultiplier+s.IntN(3)
	atBoth(first, second, between, func(e *jobEnd) {
		e.interval, e.multiplier = interval, multiplier
		s.reload(e)
	})
}

func (s *jobRig) changeKeyID(first, second *jobEnd, between func()) {
	atBoth(first, second, between, func(e *jobEnd) {
		e.key = 1 - e.key
		s.reload(e)
	})
}

func (s *jobRig) overwriteSecret(first, second *jobEnd, between func()) {
	secret := fmt.Sprintf("s%x", s.Uint64())
	atBoth(first, second, between, func(e *jobEnd) {
		e.secrets[e.key] = secret
		s.reload(e)
	})
}

func (s *jobRig) changeHooks(first, second *jobEnd, between func()) {
	atBoth(first, second, between, func(e *jobEnd) {
		e.hooks = s.Perm(3)[:s.IntN(4)]
		s.reload(e)
	})
}

// somePaths returns from one to all of the first n paths.
func (s *jobRig) somePaths(n int) []int {
	return s.Perm(n)[:[...]int{1, 1 + s.IntN(n), n}[s.IntN(3)]]
}

func (s *jobRig) renumber(receiver, sender *jobEnd, between func()) {
	chosen := s.somePaths(len(receiver.paths))
	for _, i := range chosen {
		receiver.paths[i].in = s.newLabel()
	}
	s.reload(receiver)
	between()
	for _, i := range chosen {
		sender.paths[i].out = receiver.paths[i].in
	}
	s.reload(sender)
}

func (s *jobRig) moveToSecondPath(_, _ *jobEnd, between func()) {
	ingress, egress := s.ends[0], s.ends[1]
	chosen := s.somePaths(s.bootstrapped)
	for _, i := range chosen {
		egress.oldPaths = append(egress.oldPaths, egress.paths[i])
		egress.paths[i].in = s.newLabel()
		egress.paths[i].version++
	}
	s.reload(egress)
	between()
	for _, i := range chosen {
		ingress.paths[i].out = egress.paths[i].in
	}
	s.reload(ingress)
	between()
	s.awaitMoved()
	egress.oldPaths = nil
	s.reload(egress)
}
