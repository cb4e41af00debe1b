package sim

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/session"
)

// cvStates returns the CV type and the state of each session.
func (n *simNode) cvStates() string {
	var all []string
	for _, s := range n.sessions() {
		all = append(all, fmt.Sprint(s.CV, " ", s.State))
	}
	slices.Sort(all)
	return strings.Join(all, ", ")
}

func TestOnePseudowireRunsBFDAnInitiatorAndAReflector(t *testing.T) {
	const all = reflects + ", monitor: {sbfd: 1.2.3.4, with_bfd: true, interval: 10ms}"
	for _, types := range [][2]string{{"bfd-ach-status", "sbfd-udp"}, {"bfd-udp-status", "sbfd-ach"}, {"bfd-ach-status", "sbfd-ach"}, {"bfd-udp-status", "sbfd-udp"}} {
		t.Run(types[0]+" "+types[1], func(t *testing.T) {
			w, x := newWorld(t, 1), wires("interface", "control-word", "sbfd-ach")[0]
			cv := fmt.Sprintf("cv: [%s, %s]", types[0], types[1])
			a, b := w.pair(x.end(addrA, all).with("cv: sbfd-ach", cv), x.end(addrB, all).with("cv: sbfd-ach", cv))
			expect := func(d time.Duration, want string, nodes ...*simNode) {
				t.Helper()
				w.run(d)
				for _, n := range nodes {
					if n.cvStates() != want {
						t.Fatalf("%v: %s, want %s", n.address, n.cvStates(), want)
					}
				}
			}
			states := types[0] + " %s, " + types[1] + " %s"
			expect(3*time.Second, fmt.Sprintf(states, "up", "up"), a, b)
			if changed, err := a.Agent.SetCircuit("p", session.Circuit{}); changed || err != nil {
				t.Errorf("the BFD session does not carry the circuit: %v", err)
			}
			a = a.handOver(time.Second)
			expect(15*time.Second, fmt.Sprintf(states, "up", "up"), a, b)
			a.reload("10ms", "20ms")
			expect(time.Second, fmt.Sprintf(states, "up", "up"), a, b)
			if n := a.count(event.SignalFail) + b.count(event.SignalFail); n != 0 {
				t.Errorf("%d signal fails", n)
			}

			w.carry = lose
			expect(100*ms, fmt.Sprintf(states, "down", "down"), a, b)
			w.carry = deliver
			expect(5*time.Second, fmt.Sprintf(states, "up", "up"), a, b)

			b.reload("with_bfd: true", "with_bfd: false")
			expect(time.Second, fmt.Sprintf(states, "down", "up"), a)
			expect(time.Second, types[1]+" up", b)
		})
	}
}
