package sim

import (
	"net/netip"
	"testing"
	"time"

	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/test/wiretest"
)

func TestSourceBootstrapsAtOnceAmongTwentyThousandOthers(t *testing.T) {
	w, b, r := egressAndRouter(t, setup{accept: "from: [192.0.2.0/24, 198.18.0.0/15]"})
	sent := 0
	crowdAsks := func(d time.Duration) {
		for range d / ms {
			for range 12 {
				sent++
				n := sent % 20_000
				from := netip.AddrPortFrom(netip.AddrFrom4([4]byte{198, 18, byte(n >> 8), byte(n)}), 49152)
				r.send(addrB+":0", frame.MPLS, wiretest.Under(label100, wiretest.UDP(from.String(), "127.0.0.1:3503", echoRequest(1, ldpStack))))
			}
			w.run(ms)
		}
	}
	crowdAsks(1900 * ms)
	a := w.start(addrA, paths(ingressPath("")))
	crowdAsks(100 * ms)
	if len(b.sessions()) != 1 || b.dropped(drop.EchoRate) != 0 {
		t.Errorf("%v: %s", b.Drops.Snapshot(), brief(a.session()))
	}
}
