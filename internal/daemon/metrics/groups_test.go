package metrics

import (
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/protect"
)

func TestGroupWorksOnlyWhileTheKernelSendsOnAMemberThatWorks(t *testing.T) {
	for _, c := range []struct {
		active, problem string
		want            float64
	}{{"good", "", 1}, {"good", "refused", 0}, {"bad", "", 0}, {"", "", 0}} {
		registry := prometheus.NewRegistry()
		registry.MustRegister(prometheus.CollectorFunc(func(to chan<- prometheus.Metric) {
			putGroup(to, &protect.Status{
				Group: &config.Group{Name: "g"}, Choice: protect.Choice{Active: c.active}, Problem: c.problem,
				Members: []protect.Member{{Name: "good", Health: protect.Usable}, {Name: "bad", Health: protect.Failed}},
			})
		}))
		families, err := registry.Gather()
		got := -1.0
		for _, f := range families {
			if f.GetName() == "lspoam_group_working" {
				got = f.GetMetric()[0].GetGauge().GetValue()
			}
		}
		if got != c.want {
			t.Errorf("%+v: %v, %v", c, got, err)
		}
	}
}
