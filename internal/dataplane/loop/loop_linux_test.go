package loop

import (
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/model/accept"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/mpls"
)

const ms = time.Millisecond

// A rig is a loop in virtual time, whose sessions talk in pairs through one
// real socket on loopback.
type rig struct {
	*Loop
	t     *testing.T
	time  bfd.Instant
	link  *switchedLink
	drops drop.Counters
}

func (r *rig) Now() bfd.Instant { return r.time }
func (r *rig) Wake()            { r.Step() }

// A switchedLink can be cut, or flooded with useless frames ahead of the real ones.
type switchedLink struct {
	*link.UDP
	cut      bool
	flood    int // batches
	inFlight int
}

var junk [link.BatchSize]frame.Frame

func (l *switchedLink) Receive() []frame.Frame {
	if l.flood > 0 {
		l.flood--
		return junk[:]
	}
	// Virtual time must not run ahead of the kernel.
	frames := l.UDP.Receive()
	for start := time.Now(); len(frames) == 0 && l.inFlight > 0 && time.Since(start) < 10*time.Second; {
		frames = l.UDP.Receive()
	}
	if l.inFlight -= len(frames); len(frames) == 0 {
		l.inFlight = 0
	}
	return frames
}

func (l *switchedLink) Send(frames []frame.Frame, errs []error) {
	if !l.cut {
		l.UDP.Send(frames, errs)
		l.inFlight += len(frames)
	}
}

func newRig(t *testing.T, key *bfd.Key, cv bool) *rig {
	udp, err := link.ListenUDP(netip.MustParseAddrPort("127.0.0.1:0"), frame.MPLS)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = udp.Close() })
	r := &rig{t: t, link: &switchedLink{UDP: udp}}
	port := &Port{Link: r.link}
	r.Loop = New(Options{Clock: r, Random: rand.NewPCG(1, 2), Drops: &r.drops, Accept: &accept.Policy{RequestRate: 1e6, From: []netip.Prefix{netip.MustParsePrefix("0.0.0.0/0")}}})
	r.AddPort(port)
	r.SetLabel(100, true, 0)
	for d := bfd.Discriminator(2); d < 42; d++ {
		labels := mpls.Stack{{Label: 100, TTL: 255}}
		template := frame.NewTemplate(&frame.Headers{Labels: labels, Src: netip.MustParseAddrPort("192.0.2.1:49152"), Dst: netip.MustParseAddrPort("127.0.0.1:3784")})
		if cv {
			template = frame.NewTemplate(&frame.Headers{Labels: labels, Channel: mpls.ChannelCC})
		}
		r.Add(bfd.Config{Local: d, Remote: d ^ 1, Key: key, Timers: bfd.Timers{DesiredMinTx: 10 * ms, RequiredMinRx: 10 * ms, DetectMult: 3}},
			Transport{Route: Route{Port: port, To: udp.LocalAddr(), Template: template}, Kind: map[bool]frame.Kind{false: frame.BFDInUDP, true: frame.BFDOnGACh}[cv], Bound: cv, In: In{Label: 100}}, func(*bfd.Session, bfd.Instant) {})
		if cv {
			r.Verify(d, &Verification{Template: frame.NewTemplate(&frame.Headers{Labels: labels, Channel: mpls.ChannelCV}), Own: mpls.LSPMEPID{LSP: uint16(d)}, Expected: mpls.LSPMEPID{LSP: uint16(d ^ 1)}})
		}
	}
	r.run(2 * time.Second)
	return r
}

func (r *rig) run(d time.Duration) {
	for end := r.time.Add(d); r.time < end; r.time = r.time.Add(ms / 2) {
		r.Step()
	}
}

func (r *rig) status() Status { return r.Statuses([]bfd.Discriminator{2})[0] }

func TestPacketsThroughRealSocketsAllocateNothing(t *testing.T) {
	key, _ := bfd.NewKey(bfd.MeticulousKeyedSHA1, 1, []byte("k"))
	for i, key := range []*bfd.Key{nil, key, key} {
		r := newRig(t, key, i == 2)
		before := r.status().Received
		if n := testing.AllocsPerRun(5, func() { r.run(100 * ms) }); n != 0 {
			t.Errorf("%v: %v allocations", key, n)
		}
		if s := r.status(); s.State != bfd.Up || s.Received < before+60 || (s.ReceivedMEP != nil) != (i == 2) {
			t.Errorf("%+v", s)
		}
	}
}

func TestPacketsQueuedBehindABurstPreventATimeout(t *testing.T) {
	r := newRig(t, nil, false)
	r.link.flood = batchesPerStep * 80 // it takes 40 ms to get through
	r.run(time.Second)
	if s := r.status(); s.Downs != 0 || r.drops.Snapshot()[drop.Oversize] == 0 {
		t.Errorf("%+v", s)
	}
}

func TestEndlessFloodCannotHideAFailure(t *testing.T) {
	r := newRig(t, nil, false)
	r.link.cut, r.link.flood = true, 1<<30
	if r.run(30*ms + maxBacklog + ms); r.status().State != bfd.Down {
		t.Errorf("%+v", r.status())
	}
}
