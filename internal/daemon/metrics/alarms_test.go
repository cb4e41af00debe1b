package metrics

import (
	"fmt"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
)

// scrape returns the series of each path, and the number of paths that are said to be left out.
func scrape(t *testing.T, n *namedPaths, alarming map[string]int) (byName map[string]int, omitted int) {
	t.Helper()
	registry := prometheus.NewRegistry()
	registry.MustRegister(prometheus.CollectorFunc(func(to chan<- prometheus.Metric) { n.put(to, alarming) }))
	families, err := registry.Gather()
	if err != nil {
		t.Fatal(err)
	}
	byName, omitted = make(map[string]int), -1
	for _, f := range families {
		for _, m := range f.GetMetric() {
			if value := int(m.GetGauge().GetValue()); f.GetName() == "lspoam_path_alarms_omitted" {
				omitted = value
			} else {
				byName[m.GetLabel()[0].GetValue()] = value
			}
		}
	}
	return byName, omitted
}

func TestAlarmBeyondTheBoundIsCountedAndDisplacesNoOther(t *testing.T) {
	var n namedPaths
	alarming := make(map[string]int)
	for i := range maxNamedPaths {
		alarming[fmt.Sprint("p", i)] = 2
	}
	if got, omitted := scrape(t, &n, alarming); len(got) != maxNamedPaths || got["p7"] != 2 || omitted != 0 {
		t.Errorf("at the bound: %d series, %d omitted", len(got), omitted)
	}
	alarming["a"], alarming["b"] = 1, 1 // they sort before all others
	if got, omitted := scrape(t, &n, alarming); len(got) != maxNamedPaths || got["a"]+got["b"] != 0 || omitted != 2 {
		t.Errorf("beyond the bound: %d series, %d omitted, a is %d", len(got), omitted, got["a"])
	}
	delete(alarming, "p7")
	if got, omitted := scrape(t, &n, alarming); got["p7"] != 0 || got["a"] != 1 || omitted != 1 {
		t.Errorf("after one has cleared: p7 is %d, a is %d, %d omitted", got["p7"], got["a"], omitted)
	}
}
