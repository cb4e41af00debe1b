package sim

import (
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/oam/status"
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

// The ingress removes the server's session during a cut, so nothing will ever bring it Up.
func TestServerThatHoldsItsClientsDownKeepsItsAlarmUntilTheOperatorActs(t *testing.T) {
	w := newWorld(t, 1)
	const monitor = "monitor: {interval: 10ms, encap: gach}"
	a, b := w.pair(paths(lsp(1, true, monitor), lsp(2, true, monitor)), setup{paths: []string{lsp(1, false, ""), lsp(2, false, "server: p1")}, stored: true})
	w.run(3 * time.Second)
	w.carry = cutToward(b)
	w.run(5 * time.Second)
	if err := a.removePath("p1"); err != nil {
		t.Fatal(err)
	}
	w.run(time.Minute)
	w.carry = deliver
	b = b.restart()
	w.run(10 * time.Minute)
	w.expectSeen(b.on("p1", status.Egress), "loss-of-continuity fail alarm")
	b.Agent.Sessions.SetMaintenance("p1", path.Maintenance{Disabled: true})
	b.Agent.Sessions.SetMaintenance("p1", path.Maintenance{})
	w.run(time.Minute)
	w.expectHealthy(a, b)
}
