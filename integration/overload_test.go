package integration

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/test/wiretest"
)

// floodFrames returns a batch of requests and damaged packets, from an allowed source and from others.
func floodFrames() (frames [bareBatch][]byte) {
	random := rand.New(rand.NewPCG(5, 884))
	for i := range frames {
		source := "198.51.100.77:49152"
		if i%2 == 1 {
			source = fmt.Sprintf("203.0.113.%d:49152", i)
		}
		// For the static LSP 0, with a discriminator.
		request := wiretest.Hex(fmt.Sprintf(`0001 0001 01 02 00 00 00000001 00000001 0000000000000000 0000000000000000
			0001 001c 0016 0018 00000000 c6336401 0007 0000 00000000 c6336402 0009 0000 000f 0004 %08x`, 1+i))
		control := wiretest.Hex(fmt.Sprintf("20c0 0318 00000001 %08x 0000c350 0000c350 00000000", random.Uint32()))
		payload := wiretest.UDP(source, "127.0.0.1:3503", request)
		switch i / 2 % 8 {
		case 4:
			payload = wiretest.UDP(source, "127.0.0.1:3503", request[:random.IntN(len(request))])
		case 5:
			payload = wiretest.UDP(source, "127.0.0.1:3784", control)
		case 6:
			payload = wiretest.UDP(source, "127.0.0.1:3784", control[:random.IntN(len(control))])
		case 7:
			payload[len(payload)-1]++
		}
		frames[i] = wiretest.Under(fmt.Sprintf("%05x1ff", firstLabel), payload)
	}
	return frames
}

// flood is a role. It sends as fast as one core can.
func flood(far string, end time.Time) {
	s := openBareSocket(far, 0, []byte{0})
	for i, frame := range floodFrames() {
		s.out[i].Iov.Base = &frame[0]
		s.out[i].Iov.SetLen(len(frame))
	}
	for time.Now().Before(end) {
		s.move(unix.SYS_SENDMMSG, &s.out, bareBatch)
	}
}

// An overload is what a flood did to an egress.
type overload struct {
	perSecond, grewKiB float64
	downs, logLines    int
	drops              map[string]string
}

// underFlood has the ingress bootstrap one more session while its egress is flooded on the same interface.
func underFlood(t *testing.T, l load, monitor string, d time.Duration) (o overload) {
	hostA, hostB := twoHosts(t)
	set := overEth0(l, monitor, true)
	configA, configB := set.configs(t)
	b, a := startDaemon(t, hostB, configB), startDaemon(t, hostA, configA)
	b.edit("request_rate: 100000", "request_rate: 2000")
	b.run("reload").expect(t, 0)
	b.run("bootstrap", "late", "--fec", "ldp:192.0.2.2/32", "--in-label", "100").expect(t, 0)
	must(t, hostB.NeighSet(&netlink.Neigh{LinkIndex: hostB.eth0.Attrs().Index, State: netlink.NUD_PERMANENT, IP: net.ParseIP("198.51.100.77"), HardwareAddr: net.HardwareAddr{2, 0, 0, 0, 0, 77}}))
	r := rig{a.end(), b.end()}
	r.awaitUp(l.sessions)
	time.Sleep(time.Second)

	downs, resident, logged, sent, began := r.downs(), r[1].resident(), len(b.printed()), hostA.packetsSent(), time.Now()
	_, stop := startRole(t, hostA, "flood %v", hostB.eth0.Attrs().HardwareAddr)
	time.Sleep(d / 2)
	a.run(strings.Fields("bootstrap late --fec ldp:192.0.2.2/32 --link eth0 --next-hop 198.51.100.2 --labels 100 --interval 1s --wait")...).expect(t, 0)
	time.Sleep(d / 2)
	o.perSecond, o.grewKiB = float64(hostA.packetsSent()-sent)/time.Since(began).Seconds(), r[1].resident()-resident
	stop()
	o.downs, o.logLines, o.drops = r.downs()-downs, strings.Count(b.printed()[logged:], "\n"), b.drops()
	return o
}

// The benchmark does the same with 1,000 sessions at 50 ms × 3. This has the machine to itself.
func TestFloodTakesNoSessionDownAndShutsNobodyOut(t *testing.T) {
	o := underFlood(t, load{100, 50 * ms}, "bootstrap: draft01, timers: ping, multiplier: 60", 2*time.Second)
	if o.downs != 0 || o.logLines > 1000 || o.grewKiB > 200<<10 ||
		slices.ContainsFunc([]string{"echo-rate", "bootstrap-source", "bfd-no-session", "bfd-length", "udp-checksum"}, func(reason string) bool { return o.drops[reason] == "" }) {
		t.Errorf("%+v", o)
	}
}

func measureOverload(t *testing.T) {
	l, d := load{1000, 50 * ms}.shortened(), scaled(30*time.Second, 400*ms)
	o := underFlood(t, l, "", d)
	report(fmt.Sprintf("Flooded for %v, %v", d, l), "%.2f million packets a second; %d false Downs; %.0f MiB more; %d log lines; %s lost in the socket; another source could bootstrap",
		o.perSecond/1e6, o.downs, o.grewKiB/1024, o.logLines, cmp.Or(o.drops["socket-overflow"], "none"))
}
