package sim

import (
	"testing"
	"time"

	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/oam/status"
	"github.com/lspoam/lspoam/oamtlv"
)

func TestSourceHearsOfACutThatCameWhileItsSinkWasNotRunning(t *testing.T) {
	for _, monitor := range []string{"bootstrap: none", "bootstrap: none, key: 7", "bootstrap: rfc7759"} {
		w := newWorld(t, 1)
		ingress, egress := bothEnds(1, "", "cv: true, mode: independent, "+monitor)
		egress.stored = true
		a, b := w.pair(ingress, egress)
		w.run(3 * time.Second)
		b.kill()
		w.carry = cutToward(b)
		w.run(20 * time.Second)

		b = b.startAgain()
		w.run(time.Second)
		b = b.restart()
		w.run(10 * time.Second)
		if !a.on("p1", status.Ingress).Alarm {
			t.Errorf("%s:%s", monitor, brief(a.sessions()...))
		}
		w.carry = deliver
		w.run(20 * time.Second)
		w.expectHealthy(a, b)
	}
}

func TestStoredSinkLeavesWhenItsSuccessorIsUp(t *testing.T) {
	w := newWorld(t, 1)
	x := twoWay("mode: independent, encap: gach", oamtlv.RFC7759)
	x.b.stored = true
	a, b := w.pair(x.a, x.b)
	w.run(3 * time.Second)
	b.stop()
	w.run(time.Second)
	a.stop()
	w.run(time.Minute)
	b, a = b.startAgain(), a.startAgain()
	w.run(2 * time.Minute)
	w.expectHealthy(a, b)
	b.expectNoEvent(event.SignalFail)
}

func TestSourceAlarmsWhenItsSinkIsGone(t *testing.T) {
	w := newWorld(t, 1)
	x := twoWay("cv: true, mode: independent, verify_interval: 10s", oamtlv.RFC7759)
	a, b := w.pair(x.a, x.b)
	w.run(3 * time.Second)
	b = b.restart()
	w.carry = cutToward(b)
	w.run(40 * time.Second)
	w.expectSeen(a.session(), "not-established alarm")
	w.carry = deliver
	w.run(10 * time.Second)
	w.expectHealthy(a, b)
}
