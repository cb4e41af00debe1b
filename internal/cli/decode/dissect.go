package decode

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/lspoam/lspoam/internal/cli/capture"
	"github.com/lspoam/lspoam/oamlayers"
)

// A record is one OAM packet.
type record struct {
	frame   int // from 1, as Wireshark counts
	time    time.Time
	offset  time.Duration // since the first frame
	route   route
	message message
	damage  error
}

// A message is the OAM in a record, as far as it could be read.
type message interface {
	protocol() protocol
	fields() group
	// summary and identity are only for a message without damage.
	summary() summary
	identity(*route) identity
}

// A protocol names a kind of message in the output.
type protocol string

const (
	protocolEcho  protocol = "lsp-ping"
	protocolBFD   protocol = "bfd"
	protocolSBFD  protocol = "sbfd"
	protocolFault protocol = "fault"
	protocolLoss  protocol = "loss"
	protocolDelay protocol = "delay"
	protocolICMP  protocol = "icmp-ping"
	protocolOther protocol = "associated-channel"
)

// A dissector turns frames into records.
type dissector struct {
	totals
	passwords bool
	start     time.Time
	requests  requests
	unread    map[capture.LinkType]int // frames of each unknown link type
}

func newDissector(passwords bool) *dissector {
	return &dissector{passwords: passwords, unread: make(map[capture.LinkType]int)}
}

// dissect returns nil for a frame that is not OAM.
func (d *dissector) dissect(f capture.Frame) *record {
	d.frames++
	if d.frames == 1 {
		d.start = f.Time
	}
	decoder, ok := decoderFor(f.Link)
	if !ok {
		d.unread[f.Link]++
		return nil
	}
	packet := gopacket.NewPacket(f.Data, decoder, gopacket.NoCopy)
	r := &record{frame: d.frames, time: f.Time, offset: f.Time.Sub(d.start)}
	if failure := packet.ErrorLayer(); failure != nil {
		r.damage = failure.Error()
	}
	for _, l := range packet.Layers() {
		r.route.add(l)
		d.takeMessage(r, l)
	}
	if r.message == nil {
		return nil
	}
	d.oam++
	if r.damage != nil {
		d.damaged++
	}
	return r
}

// decoderFor returns the decoder of a link type. It refuses an unknown type above 255, since
// gopacket looks only at the low byte.
func decoderFor(link capture.LinkType) (gopacket.Decoder, bool) {
	const linuxSLL2 = 276
	decoder, err := oamlayers.Decoder(layers.LinkType(link))
	return decoder, err == nil && (link <= math.MaxUint8 || link == linuxSLL2)
}

func (d *dissector) takeMessage(r *record, l gopacket.Layer) {
	switch l := l.(type) {
	case *oamlayers.ACH, *oamlayers.L2TP:
		r.message = otherMessage(r.route.channel) // until a later layer says more
	case *oamlayers.Echo:
		r.message = d.requests.pair(r, l)
	case *oamlayers.BFD:
		r.message = control{l, d.passwords}
	case *oamlayers.Fault:
		r.message = faultMessage(l.Message)
	case *oamlayers.Loss:
		r.message = lossMessage{l.Message, r.route.channel, r.time}
	case *oamlayers.Delay:
		r.message = delayMessage{l.Message, r.time}
	case *layers.ICMPv4:
		r.message = icmpMessage(l.TypeCode.String())
	case *layers.ICMPv6:
		r.message = icmpMessage(l.TypeCode.String())
	}
}

func (d *dissector) unreadFrames() (n int) {
	for _, frames := range d.unread {
		n += frames
	}
	return n
}

func (d *dissector) unreadLinks() (problems []error) {
	for _, link := range slices.Sorted(maps.Keys(d.unread)) {
		problems = append(problems, fmt.Errorf("cannot read %s of link type %d, which is not Ethernet, Linux cooked, PPP or raw IP",
			count(d.unread[link], "frame"), link))
	}
	return problems
}
