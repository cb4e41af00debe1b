package bfd

import "testing"

func TestPeerInDemandModeIsPolledForEveryChange(t *testing.T) {
	for name, change := range map[string]func(*harness){
		"multiplier": func(h *harness) { _ = h.SetTimers(Timers{10 * ms, 10 * ms, 5}) },
		"interval":   func(h *harness) { _ = h.SetTimers(Timers{20 * ms, 10 * ms, 3}) },
		"diagnostic": func(h *harness) { h.SetUpDiag(DiagConcatenatedPathDown) },
	} {
		h := newHarness(t, Config{}).reach(Up)
		h.hear(Up, Demand)
		change(h)
		for range 2 { // the first is lost
			if h.periodicAt() == Never || h.next().Flags != Poll {
				t.Fatalf("%s: no Poll", name)
			}
		}
		if h.hear(Up, Demand|Final); h.periodicAt() != Never {
			t.Errorf("%s: it goes on after the Final", name)
		}
	}
}

func TestPeerInDemandModeGetsItsFinalAndCanEndTheMode(t *testing.T) {
	h := newHarness(t, Config{}).reach(Up)
	h.hear(Up, Demand|Poll)
	if sent := h.sent(); len(sent) != 1 || sent[0].Flags != Final || h.periodicAt() != Never {
		t.Errorf("%+v", sent)
	}
	if h.hear(Up, 0); h.periodicAt() == Never {
		t.Error("it stays silent")
	}
	if h = newHarness(t, Config{}); h.hear(Init, Demand) != Accepted || h.periodicAt() == Never {
		t.Error("the bit counts before both ends are Up")
	}
}
