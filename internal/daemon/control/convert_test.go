package control

import (
	"testing"

	"github.com/lspoam/lspoam/internal/oam/status"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

func TestTermsGiveTheClassOfEachFunction(t *testing.T) {
	terms := &status.Terms{Extras: oamtlv.Extras{
		Loss:  &oamtlv.Measurement{PerClass: true, Class: 5},
		Delay: &oamtlv.Measurement{Class: 3},
		Fault: &oamtlv.FaultSignals{Class: new(mpls.TrafficClass(2))},
	}}
	if got := toTerms(terms); got.GetLossTrafficClass() != 5 || got.GetDelayTrafficClass() != 3 || got.GetFaultTrafficClass() != 2 {
		t.Error(got)
	}
	terms.Loss.PerClass, terms.Fault.Class = false, nil
	if got := toTerms(terms); got.LossTrafficClass != nil || got.FaultTrafficClass != nil {
		t.Error(got)
	}
}
