package metrics

import (
	"maps"
	"slices"
	"sync"
)

// maxNamedPaths bounds the series of lspoam_path_alarms, and so the alerts that one cut can cause.
const maxNamedPaths = 1000

// namedPaths chooses the alarming paths that get a series. A path keeps its series until its
// alarm clears, since Prometheus would take the end of the series for the end of the alarm.
type namedPaths struct {
	mu    sync.Mutex
	named map[string]int
}

// choose returns at most maxNamedPaths of the entries of alarming.
func (n *namedPaths) choose(alarming map[string]int) map[string]int {
	n.mu.Lock()
	defer n.mu.Unlock()
	chosen := make(map[string]int)
	for name := range n.named {
		if count, stands := alarming[name]; stands {
			chosen[name] = count
		}
	}
	for _, name := range slices.Sorted(maps.Keys(alarming)) {
		if len(chosen) == maxNamedPaths {
			break
		}
		chosen[name] = alarming[name]
	}
	n.named = chosen
	return chosen
}

func (n *namedPaths) put(to sink, alarming map[string]int) {
	chosen := n.choose(alarming)
	for name, count := range chosen {
		put(to, pathAlarms, count, name)
	}
	put(to, pathsOmitted, len(alarming)-len(chosen))
}
