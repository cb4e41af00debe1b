package sim

import (
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/event"
)

func TestEgressThatExpiresInAHandshakeDoesNotPassForStopped(t *testing.T) {
	w := newWorld(t, 1)
	ingress, egress := bothEnds(1, "", "encap: gach")
	egress.accept = "expire: 10s"
	a, b := w.pair(ingress, egress)
	w.expectUp(time.Second, a, b)
	w.run(3 * time.Second)
	w.carry = cutToward(a)
	w.run(8900 * ms)

	w.carry = cutToward(b) // the egress's Init takes the ingress Up, just before it expires
	w.runUntil(time.Second, func() bool { return a.session().State == bfd.Up })
	a.expectState(bfd.Up)
	w.run(10 * time.Second)
	if s := a.session(); !s.Alarm || b.last(event.Removed).Previous != bfd.Init {
		t.Error(brief(s, b.last(event.Removed).Session))
	}
}
