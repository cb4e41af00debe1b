package control

import (
	"testing"

	"github.com/lspoam/lspoam/internal/oam/probe"
	"github.com/lspoam/lspoam/lspping"
)

func TestSweepFindsTheMTUDespiteLoss(t *testing.T) {
	for mtu, want := range map[int]int{40: 0, 84: 84, 1399: 1396, 1400: 1400, 1500: 1500, 9216: 9000} {
		sent, largest := 0, 0
		err := sweep(9000, func(size int) (probe.Result, error) {
			sent++
			p := probe.Result{Size: max(size, 84), Result: lspping.Result{Code: lspping.Egress}}
			p.Answered = p.Size <= mtu && sent%3 != 0
			if p.Answered {
				largest = max(largest, p.Size)
			}
			return p, nil
		})
		if err != nil || largest != want || sent > 40 {
			t.Errorf("%d: found %d with %d requests, %v", mtu, largest, sent, err)
		}
	}
}
