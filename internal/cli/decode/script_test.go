package decode

import (
	"bytes"
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/test/wiretest"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

func TestMain(m *testing.M) { wiretest.RunSeeded(m) }

// A host is the last byte of a MAC address, and of an address in 192.0.2.0/24.
type host uint8

const (
	hostA host = iota + 1
	hostB
	hostC
)

const nameA, nameB = "02:00:00:00:00:01", "02:00:00:00:00:02"

// A script is a capture in the making.
type script struct {
	*testing.T
	now    time.Time
	frames [][]byte
	times  []time.Time
}

func newScript(t *testing.T) *script { return &script{T: t, now: time.Unix(1_800_000_000, 0)} }

func (s *script) must(err error) {
	if s.Helper(); err != nil {
		s.Fatal(err)
	}
}

func (s *script) wait(d time.Duration) { s.now = s.now.Add(d) }

func (s *script) add(frame []byte) {
	s.frames, s.times = append(s.frames, frame), append(s.times, s.now)
	s.wait(time.Millisecond)
}

func ethernet(from, to host, typ string) string {
	return fmt.Sprintf("0200000000%02x 0200000000%02x %s", to, from, typ)
}

func onGACh(from host, label mpls.Label, c mpls.Channel, message []byte) []byte {
	labels := mpls.Stack{{Label: label, TTL: 255}, {Label: mpls.GAL, TTL: 1}}.Append(nil)
	return wiretest.Under(ethernet(from, hostA+hostB-from, "8847"), append(mpls.AppendACH(labels, c), message...))
}

// send puts a message on the LSP between A and B.
func (s *script) send(from host, c mpls.Channel, message []byte) {
	s.add(onGACh(from, 100+mpls.Label(from), c, message))
}

func (s *script) route(from, to host, port int, message []byte) {
	s.add(wiretest.Under(ethernet(from, to, "0800"), wiretest.UDP(fmt.Sprintf("192.0.2.%d:49152", from), fmt.Sprintf("192.0.2.%d:%d", to, port), message)))
}

func controlPacket(state bfd.State, diag bfd.Diag, my, your bfd.Discriminator) []byte {
	p := bfd.Packet{State: state, Diag: diag, My: my, Your: your, Timers: bfd.Timers{DesiredMinTx: time.Second, RequiredMinRx: time.Second, DetectMult: 3}}
	if state == bfd.Up {
		p.DesiredMinTx, p.RequiredMinRx = 50*time.Millisecond, 50*time.Millisecond
	}
	return p.Append(nil)
}

// bfd sends a packet of the session in which each host's discriminator is its number.
func (s *script) bfd(from host, state bfd.State, diag bfd.Diag) {
	s.send(from, mpls.ChannelCC, controlPacket(state, diag, bfd.Discriminator(from), bfd.Discriminator(hostA+hostB-from)))
}

func (s *script) steady(rounds int) {
	for range rounds {
		s.bfd(hostA, bfd.Up, bfd.DiagNone)
		s.bfd(hostB, bfd.Up, bfd.DiagNone)
		s.wait(48 * time.Millisecond)
	}
}

func (s *script) echo(from host, m lspping.Message) {
	b, err := m.Append(nil)
	s.must(err)
	s.send(from, mpls.ChannelEcho, b)
}

func (s *script) request(tlvs ...lspping.TLV) {
	s.echo(hostA, lspping.Message{Type: lspping.Request, Handle: 1, TLVs: tlvs})
}

func (s *script) reply(code lspping.ReturnCode, tlvs ...lspping.TLV) {
	s.echo(hostB, lspping.Message{Type: lspping.Reply, Handle: 1, Result: lspping.Result{Code: code}, TLVs: tlvs})
}

func (s *script) functions(d oamtlv.Dialect, c *oamtlv.Config) lspping.TLV {
	tlv, err := oamtlv.Encode(d, c)
	s.must(err)
	return tlv
}

func (s *script) pcap() *bytes.Buffer {
	var file bytes.Buffer
	w := pcapgo.NewWriter(&file)
	s.must(w.WriteFileHeader(1<<16, layers.LinkTypeEthernet))
	for i, f := range s.frames {
		s.must(w.WritePacket(gopacket.CaptureInfo{Timestamp: s.times[i], CaptureLength: len(f), Length: len(f)}, f))
	}
	return &file
}

func (s *script) decode(o Options) string {
	var out strings.Builder
	o.Warn = s.must
	s.must(Run(&out, s.pcap(), o))
	return out.String()
}

var lineBreak = regexp.MustCompile(`(?m)( *[|*])?\n *([|*] +)?`)

// expect wants the texts in that order, wherever the lines break.
func (s *script) expect(f Format, texts ...string) string {
	s.Helper()
	out := s.decode(Options{Format: f})
	rest := lineBreak.ReplaceAllString(out, " ")
	for _, text := range texts {
		var found bool
		if _, rest, found = strings.Cut(rest, text); !found {
			s.Fatalf("no %q in its place in\n%s", text, out)
		}
	}
	return out
}

func (s *script) expectSessions(n int, texts ...string) {
	s.Helper()
	if out := s.expect(Ladders, texts...); strings.Count(out, "Session ") != n {
		s.Errorf("want %d sessions in\n%s", n, out)
	}
}
