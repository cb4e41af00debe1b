package integration

import (
	"fmt"
	"math"
	"math/rand/v2"
	"net"
	"net/netip"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/frame"
	"github.com/lspoam/lspoam/internal/link"
)

const birdConfig = `
router id 198.51.100.2;
protocol device {}
protocol bfd {
	interface "eth0" { interval 100 ms; multiplier 9; authentication %s; password "s3cret" { id 7; }; };
	neighbor 198.51.100.1 dev "eth0";
}`

// A lone session is run by the test itself, over single-hop IP.
type lone struct {
	bfd.Session
	t      *testing.T
	in     *net.UDPConn
	out    *link.UDP
	origin time.Time
}

func (l *lone) runUntil(what string, done func(bfd.Status) bool) {
	l.t.Helper()
	now := func() bfd.Instant { return bfd.Instant(time.Since(l.origin)) }
	buffer := make([]byte, 256)
	for deadline := time.Now().Add(patience); !done(l.Status()); {
		if time.Now().After(deadline) {
			l.t.Fatalf("waiting for %s: %+v", what, l.Status())
		}
		must(l.t, l.in.SetReadDeadline(time.Now().Add(5*time.Millisecond)))
		var p bfd.Packet
		if n, err := l.in.Read(buffer); err != nil {
			l.Expire(now())
		} else if raw, verdict := p.Parse(buffer[:n]); verdict == bfd.Accepted {
			l.Receive(now(), &p, raw)
		}
		for b := l.Transmit(now(), rand.Uint32()); b != nil; b = l.Transmit(now(), rand.Uint32()) {
			must(l.t, l.out.SendOne(frame.Frame{Data: b, Peer: netip.MustParseAddrPort("198.51.100.2:3784")}, link.Options{}))
		}
	}
}

// The daemon runs BFD only on LSPs, so this joins the bfd package to BIRD directly.
func TestSessionAgreesWithBIRDInEveryAuthType(t *testing.T) {
	t.Parallel()
	bird, err := exec.LookPath("bird")
	need(t, "BIRD 2", err)
	for typ := bfd.SimplePassword; typ <= bfd.MeticulousKeyedSHA1; typ++ {
		t.Run(typ.String(), func(t *testing.T) {
			t.Parallel()
			hostA, hostB := twoHosts(t)
			config := writeConfig(t, fmt.Sprintf(birdConfig, strings.ReplaceAll(typ.String(), "-", " ")))
			peer := exec.Command(bird, "-f", "-c", config, "-s", filepath.Join(scratch(t), "sock"))
			must(t, hostB.do(peer.Start))
			defer func() { _ = peer.Process.Kill(); _ = peer.Wait() }()

			l := &lone{t: t, origin: time.Now()}
			must(t, hostA.do(func() (err error) {
				if l.out, err = link.ListenUDP(netip.MustParseAddrPort("198.51.100.1:0"), frame.RoutedBFD); err == nil {
					l.in, err = net.ListenUDP("udp4", &net.UDPAddr{Port: bfd.PortSingleHop})
				}
				return err
			}))
			defer func() { _, _ = l.in.Close(), l.out.Close() }()
			timers := bfd.Timers{DesiredMinTx: 100 * time.Millisecond, RequiredMinRx: 100 * time.Millisecond, DetectMult: 9}
			key, err := bfd.NewKey(typ, 7, []byte("s3cret"))
			must(t, err)
			l.Session, err = bfd.NewSession(bfd.Config{Local: 0xfffffffe, Timers: timers, Key: key}, math.MaxUint32-5) // so that it wraps
			must(t, err)

			l.runUntil("Up", func(s bfd.Status) bool { return s.Peer.State == bfd.Up && s.Sent > 20 })
			timers.DesiredMinTx = 200 * time.Millisecond
			must(t, l.SetTimers(timers))
			l.runUntil("Final", func(s bfd.Status) bool { return s.TxInterval == timers.DesiredMinTx })
			if s := l.Status(); s.Downs != 0 || s.Discarded != 0 {
				t.Errorf("%+v", s)
			}
			l.Disable(bfd.DiagAdminDown)
			l.runUntil("BIRD to follow", func(s bfd.Status) bool { return s.Peer.State == bfd.Down && s.Peer.Diag == bfd.DiagNeighborDown })
		})
	}
}
