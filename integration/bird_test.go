package integration

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/dataplane/link"
)

type bird struct{ foreign }

func newBIRD(h *host, sessions []adjacency) *bird {
	return &bird{newForeign(h, sessions, "bird", "birdc")}
}

func (b *bird) write(interval time.Duration) {
	timers := fmt.Sprintf("interval %d us; multiplier %d;", interval.Microseconds(), b.multiplier)
	var lines string
	for i, a := range b.sessions {
		if a.auth != "" {
			lines += fmt.Sprintf("interface %q { %s authentication %s; password \"s3cret\" { id %d; }; };\n", a.iface, timers, strings.ReplaceAll(a.auth, "-", " "), i)
		}
		if a.iface == "" {
			lines += fmt.Sprintf("neighbor %s local %s multihop;\n", a.address, a.local)
		} else {
			lines += fmt.Sprintf("neighbor %s dev %q local %s;\n", a.address, a.iface, a.local)
		}
	}
	b.configure(fmt.Sprintf("router id 192.0.2.9;\nlog %q all;\nprotocol device {}\nprotocol bfd {\ndebug { events };\n%sinterface \"*\" { %s };\nmultihop { %[3]s };\n}\n", b.file("log"), lines, timers))
}

func (b *bird) start() {
	b.write(b.interval)
	b.running = b.spawn("bird", "-f", "-c", b.file("conf"), "-s", b.file("sock"))
	eventually(b.t, func() error {
		if r := b.birdc("show bfd sessions"); !strings.Contains(r.stdout, b.sessions[0].address) {
			return errors.New(r.stdout + r.stderr)
		}
		return nil
	})
}

func (b *bird) birdc(command string) result {
	return finish(b.t, exec.Command("birdc", "-s", b.file("sock"), command))
}

func (b *bird) setInterval(d time.Duration) {
	b.write(d)
	b.birdc("configure").expect(b.t, 0, "Reconfigured")
}

func (b *bird) count() (up, downs int) {
	log, err := os.ReadFile(b.file("log"))
	must(b.t, err)
	return strings.Count(b.birdc("show bfd sessions").stdout, " Up "), strings.Count(string(log), "from Up to Down")
}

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
		for b := l.Transmit(nil, now(), rand.Uint32()); b != nil; b = l.Transmit(nil, now(), rand.Uint32()) {
			must(l.t, l.out.SendOne(frame.Frame{Data: b, Peer: netip.MustParseAddrPort("198.51.100.2:3784")}, link.Options{}))
		}
	}
}

// The daemon's first sequence number is random, so this joins the bfd package to BIRD directly.
func TestBIRDFollowsASequenceNumberThatWraps(t *testing.T) {
	t.Parallel()
	hostA, hostB := twoHosts(t)
	newBIRD(hostB, []adjacency{{"198.51.100.1", "198.51.100.2", "eth0", bfd.MeticulousKeyedSHA1.String()}}).start()

	l := &lone{t: t, origin: time.Now()}
	must(t, hostA.do(func() (err error) {
		if l.out, err = link.ListenUDP(netip.MustParseAddrPort("198.51.100.1:0"), frame.RoutedBFD); err == nil {
			l.in, err = net.ListenUDP("udp4", &net.UDPAddr{Port: bfd.PortSingleHop})
		}
		return err
	}))
	defer func() { _, _ = l.in.Close(), l.out.Close() }()
	timers := bfd.Timers{DesiredMinTx: 100 * time.Millisecond, RequiredMinRx: 100 * time.Millisecond, DetectMult: 20}
	key, err := bfd.NewKey(bfd.MeticulousKeyedSHA1, 0, []byte("s3cret"))
	must(t, err)
	l.Session, err = bfd.NewSession(bfd.Config{Local: 0xfffffffe, Timers: timers, Key: key}, math.MaxUint32-5)
	must(t, err)

	l.runUntil("Up", func(s bfd.Status) bool { return s.Peer.State == bfd.Up && s.Sent > 10 })
	timers.DesiredMinTx = 200 * time.Millisecond
	must(t, l.SetTimers(timers))
	l.runUntil("Final", func(s bfd.Status) bool { return s.TxInterval == timers.DesiredMinTx })
	if s := l.Status(); s.Downs != 0 || s.Discarded != 0 {
		t.Errorf("%+v", s)
	}
}
