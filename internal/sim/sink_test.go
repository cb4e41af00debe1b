package sim

import (
	"testing"
	"time"

	"github.com/lspoam/lspoam/internal/bootstrap"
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
		if !a.on("p1", bootstrap.Ingress).Alarm {
			t.Errorf("%s:%s", monitor, brief(a.sessions()...))
		}
		w.carry = deliver
		w.run(20 * time.Second)
		w.expectHealthy(a, b)
	}
}
