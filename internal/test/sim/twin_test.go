package sim

import (
	"testing"
	"time"

	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/oam/status"
)

func TestPacketOnASecondPathDoesNoHarmBeforeARestartHasAddedThatPath(t *testing.T) {
	p := startPairing(t, "cv: true, timers: ping")
	b := p.ends[endB]
	p.take(step{endB, nil})
	var latest packet
	p.carry = func(sent *packet) []time.Duration {
		const longestBFD = 90
		if len(sent.Data) > longestBFD { // without an echo request, the session stays on its first path
			return nil
		}
		if sent.Peer.Addr() == b.address {
			latest = *sent
		}
		return deliver(sent)
	}
	p.take(step{endA, []string{"[100]", "[500]"}})
	b.leave()
	p.run(50 * ms)
	p.onEvent = func(n *simNode, e *status.Event) {
		if e.Kind == event.Added {
			p.links[n.ethernet()].arrive(latest)
			n.Wake()
		}
	}
	p.ends[endB] = b.startAgain()
	p.run(5 * time.Second)
	p.expectUnbroken(p.ends[:]...)
}
