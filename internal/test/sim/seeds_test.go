package sim

import (
	"flag"
	"fmt"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/lspoam/lspoam/internal/config"
)

var (
	chaosSeeds    = flag.Uint64("chaos.seeds", 300, "how many seeds the simulation runs")
	chaosFirst    = flag.Uint64("chaos.first", 0, "the first of them; with -chaos.seeds 1 and -v it prints the story of that one")
	chaosFailures = flag.Int64("chaos.failures", 20, "after how many failures it gives up")
)

// A scenario is a seeded life of some nodes, with an oracle that panics with a violation.
type scenario interface {
	fmt.Stringer
	play()
}

// A violation ends a run. It begins with its kind.
type violation string

func violated(format string, args ...any) { panic(violation(fmt.Sprintf(format, args...))) }

// Every seed plays outages. One in so many plays chaos too, which costs more, and another
// switching. The number has no factor in common with that of the chaosMonitors or the
// memberKinds, so that each gets its turn.
const chaosEvery = 4

// One seed in so many runs on the kernel engine.
const kernelEvery = 3

func TestSimulation(t *testing.T) {
	t.Parallel()
	configs := newConfigCache()
	for _, seed := range pastFailures {
		simulate(t, configs, seed, newChaos)
	}
	if testing.Short() { // as under the race detector, which has nothing to find in one goroutine
		return
	}
	// Each start of a node leaves megabytes of queues behind, and little else is alive.
	usual := debug.SetGCPercent(800)
	t.Cleanup(func() { debug.SetGCPercent(usual) })

	var taken atomic.Uint64
	var failed atomic.Int64
	for worker := range runtime.GOMAXPROCS(0) {
		t.Run(fmt.Sprint("worker", worker), func(t *testing.T) {
			t.Parallel()
			configs := newConfigCache()
			for i := taken.Add(1) - 1; i < *chaosSeeds && failed.Load() < *chaosFailures; i = taken.Add(1) - 1 {
				seed := *chaosFirst + i
				passed := simulate(t, configs, seed, newOutages)
				if seed%chaosEvery == 0 || *chaosSeeds == 1 {
					passed = simulate(t, configs, seed, newChaos) && passed
				}
				if seed%chaosEvery == 1 || *chaosSeeds == 1 {
					passed = simulate(t, configs, seed, newSwitching) && passed
				}
				if !passed {
					failed.Add(1)
				}
			}
		})
	}
}

func simulate(t *testing.T, configs *configCache, seed uint64, stage func(*world, uint64) scenario) (passed bool) {
	w := newWorld(t, seed)
	w.configs, w.telling = configs, *chaosSeeds == 1 && seed == *chaosFirst
	w.inKernel = seed%kernelEvery == kernelEvery-1 && !slices.Contains(pastFailures, seed)
	s := stage(w, seed)
	defer func() {
		if w.disk.erase(); w.telling {
			t.Logf("%v\n%s", s, strings.Join(w.story, "\n"))
		}
		switch cause := recover().(type) {
		case nil:
		case violation:
			t.Errorf("seed %d, %v: %v", seed, s, cause)
		default:
			t.Errorf("seed %d, %v: panic: %v\n%s", seed, s, cause, debug.Stack())
		}
	}()
	s.play()
	return true
}

// The second run takes its configs from a cache that other seeds have used.
func TestSeedReplaysExactly(t *testing.T) {
	configs := newConfigCache()
	for seed := range uint64(max(len(chaosMonitors), len(layouts))) {
		for _, stage := range []func(*world, uint64) scenario{newChaos, newOutages} {
			var stories [2]string
			for i, cache := range []*configCache{nil, configs} {
				w := newWorld(t, seed)
				w.configs, w.telling = cache, true
				stage(w, seed).play()
				stories[i] = strings.Join(w.story, "\n")
			}
			if stories[0] != stories[1] {
				t.Fatalf("seed %d:\n%s\n\n%s", seed, stories[0], stories[1])
			}
		}
	}
}

// A configCache reads each config once. Configs with the same keys share them, as they do
// after a reload. Nil remembers nothing. It is not safe for concurrent use.
type configCache struct{ byText, byKeys map[string]*config.Config }

func newConfigCache() *configCache {
	return &configCache{make(map[string]*config.Config), make(map[string]*config.Config)}
}

// parse reads a setup that is to take the place of running.
func (cache *configCache) parse(running *config.Config, s setup, address string) (c *config.Config, err error) {
	text := s.yaml(address)
	if cache == nil {
		return running.ParseNext(text)
	}
	if c = cache.byText[text]; c != nil {
		return c, nil
	}
	if same := cache.byKeys[s.keys]; same != nil {
		running = same
	}
	c, err = running.ParseNext(text)
	cache.byText[text], cache.byKeys[s.keys] = c, c
	return c, err
}
