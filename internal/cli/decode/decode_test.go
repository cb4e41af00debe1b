package decode

import (
	"encoding/json"
	"errors"
	"io"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/google/gopacket/layers"
	"pgregory.net/rapid"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/cli/capture"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/mpls/pm"
	"github.com/lspoam/lspoam/oamtlv"
)

var allFormats = []Format{Ladders, Fields, JSON}

func (s *script) sendPassword(password string) {
	key, err := bfd.NewKey(bfd.SimplePassword, 1, []byte(password))
	s.must(err)
	s.send(hostA, mpls.ChannelCC, key.Sign(controlPacket(bfd.Up, bfd.DiagNone, 1, 2), 0))
}

func TestPasswordIsShownOnlyOnRequestAndEscaped(t *testing.T) {
	s := newScript(t)
	s.sendPassword("hunter\x1b[2J\x9b")
	for _, f := range allFormats {
		if out := s.decode(Options{Format: f}); strings.Contains(out, "hunter") || strings.Contains(out, "68756e") {
			t.Errorf("format %d shows the password:\n%s", f, out)
		}
	}
	for f, want := range map[Format]string{Fields: `password: hunter\x1b[2J\x9b`, JSON: `"password":"hunter\\x1b[2J\\x9b"`} {
		if out := s.decode(Options{Format: f, Passwords: true}); !strings.Contains(out, want) {
			t.Errorf("no %s in\n%s", want, out)
		}
	}
}

func TestAnyDamageGivesPrintableTextAndValidJSON(t *testing.T) {
	seeds := newScript(t)
	for _, d := range []oamtlv.Dialect{oamtlv.Draft01, oamtlv.RFC7759} {
		seeds.request(someFEC, seeds.functions(d, proposal(hostA, time.Second)))
		seeds.reply(lspping.Egress, seeds.functions(d, proposal(hostB, time.Second)))
	}
	seeds.steady(1)
	seeds.sendPassword("\x1b]0;title\x07")
	seeds.send(hostA, mpls.ChannelCV, mpls.AppendSourceMEP(controlPacket(bfd.Down, bfd.DiagTimeExpired, 1, 0), mpls.PWMEPID{AGI: "\x1b[2J"}))
	seeds.send(hostB, mpls.ChannelDelay, (&pm.Delay{Header: pm.Header{Response: true, Code: pm.Success}}).Append(nil))
	seeds.route(hostB, hostA, bfd.PortMultihop, controlPacket(bfd.Down, bfd.DiagNone, 2, 1))

	rapid.Check(t, func(r *rapid.T) {
		s := newScript(t)
		for _, frame := range rapid.SliceOfN(rapid.SampledFrom(seeds.frames), 1, 6).Draw(r, "frames") {
			frame = slices.Clone(frame)
			at := rapid.IntRange(0, len(frame)-1).Draw(r, "at")
			if frame[at] = rapid.Byte().Draw(r, "byte"); rapid.IntRange(0, 3).Draw(r, "cut") == 3 {
				frame = frame[:at]
			}
			s.add(frame)
		}
		for _, f := range allFormats {
			for line := range strings.Lines(s.decode(Options{Format: f, Passwords: true})) {
				line = strings.TrimSuffix(line, "\n")
				if strings.ContainsFunc(line, unicode.IsControl) || strings.Contains(line, "runtime error") || f == JSON && !json.Valid([]byte(line)) {
					r.Fatalf("format %d gives %q", f, line)
				}
			}
		}
	})
}

func TestCutOffCaptureGivesWhatItHoldsAndAWarning(t *testing.T) {
	s := newScript(t)
	s.steady(2)
	file := s.pcap()
	file.Truncate(file.Len() - 1)
	var out strings.Builder
	var warning error
	s.must(Run(&out, file, Options{Warn: func(err error) { warning = err }}))
	if !errors.Is(warning, capture.ErrCutOff) || !strings.Contains(out.String(), "Packets: 2 > and 1 <") {
		t.Errorf("%v:\n%s", warning, &out)
	}
}

func TestCaptureOfAnUnknownLinkTypeFails(t *testing.T) {
	s := newScript(t)
	s.steady(1)
	file := s.pcap()
	file.Bytes()[21] = 1 // Ethernet plus 256
	if err := Run(io.Discard, file, Options{}); err == nil || !strings.Contains(err.Error(), "2 frames of link type 257") {
		t.Error(err)
	}
}

func liveHeap() int {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return int(m.HeapAlloc)
}

func TestMemoryStopsGrowing(t *testing.T) {
	for name, c := range map[string]struct {
		bound int
		frame func(i uint32) []byte
	}{
		"every packet is a new session and a new request": {2 * requestsKept, func(i uint32) []byte {
			b, _ := (&lspping.Message{Type: lspping.Request, Handle: i, TLVs: []lspping.TLV{someFEC}}).Append(nil)
			return onGACh(hostA, 100, mpls.ChannelEcho, b)
		}},
		"one session flaps and changes its label": {maxRungs + 1, func(i uint32) []byte {
			return onGACh(hostA, mpls.MinLabel+mpls.Label(i), mpls.ChannelCC, controlPacket(bfd.Init+bfd.State(i%2), bfd.DiagNone, 1, 2))
		}},
	} {
		d, sessions := newDissector(false), newTracker(io.Discard)
		heapAfterMore := func() int {
			for range c.bound {
				sessions.print(d.dissect(capture.Frame{Link: capture.LinkType(layers.LinkTypeEthernet), Data: c.frame(uint32(d.frames))}))
			}
			return liveHeap()
		}
		// Keeping as little as one key for each packet would take more.
		if first, second := heapAfterMore(), heapAfterMore(); second-first > 32*c.bound {
			t.Errorf("%s: the heap grew from %d to %d", name, first, second)
		}
		runtime.KeepAlive(sessions)
		runtime.KeepAlive(d)
	}
}

func TestRetiredSessionIsDrawnAndAnActiveOneKept(t *testing.T) {
	s := newScript(t)
	for i := range maxSessions + 1 {
		if s.route(hostC, hostA, bfd.PortMultihop, controlPacket(bfd.Down, bfd.DiagNone, bfd.Discriminator(i+1), 0)); i%1000 == 0 {
			s.steady(1)
		}
	}
	if out := s.decode(Options{}); strings.Count(out, "Session ") != maxSessions+2 || !strings.Contains(out, "Packets: 11 > and 11 <") {
		t.Errorf("%d sessions", strings.Count(out, "Session "))
	}
}
