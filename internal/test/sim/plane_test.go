package sim

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/test/wiretest"
	"github.com/lspoam/lspoam/mpls"
)

// A plane is the in-memory twin of the kernel. It counts the packets under the top
// label, in no particular class.
type plane struct {
	refusal        error
	sent, received map[mpls.Label]uint64
	arrivals       map[string]uint64
	blocked        map[mpls.Label]bool
	blockedOut     map[string]*path.Path // by name
	watched        map[mpls.Label]bool   // by incoming label
	forwarded      int
}

func topLabel(data []byte) mpls.Label { return mpls.Label(binary.BigEndian.Uint32(data) >> 12) }

// channelOf returns the channel of a frame with at most one label above the GAL,
// and its message. For any other frame the channel is zero.
func channelOf(data []byte) (mpls.Channel, []byte) {
	for at := 0; at <= 4 && at+8 <= len(data); at += 4 {
		if topLabel(data[at:]) == mpls.GAL {
			return mpls.Channel(binary.BigEndian.Uint16(data[at+6:])), data[at+8:]
		}
	}
	return 0, nil
}

var customerFrame = wiretest.Hex("00000000 ffffffffffff 020000000001 0806")

func newPlane(l *memoryLink) *plane {
	k := &plane{
		sent: map[mpls.Label]uint64{}, received: map[mpls.Label]uint64{}, arrivals: map[string]uint64{},
		blocked: map[mpls.Label]bool{}, watched: map[mpls.Label]bool{}, blockedOut: map[string]*path.Path{},
	}
	arrive := l.arrive
	l.arrive = func(p packet) {
		switch channel, message := channelOf(p.Data); {
		case !bytes.HasSuffix(p.Data, customerFrame):
			if channel == mpls.ChannelDirectLoss && k.watched[topLabel(p.Data)] {
				k.arrivals[string(message)] = k.received[topLabel(p.Data)]
			}
			arrive(p)
		case !k.blocked[topLabel(p.Data)]:
			k.received[topLabel(p.Data)]++
			k.forwarded++
		}
	}
	l.leave = func(data []byte) {
		if channel, message := channelOf(data); channel == mpls.ChannelDirectLoss {
			binary.BigEndian.PutUint64(message[20:], k.sent[topLabel(data)])
		}
	}
	return k
}

// sendUser sends user frames from the node's forwarder, unless the label is blocked.
func (n *simNode) sendUser(to *simNode, label mpls.Label, count int) {
	for _, p := range n.plane.blockedOut {
		if p.Section || slices.Equal(p.Out.Labels, []mpls.Label{label}) {
			return
		}
	}
	for range count {
		n.plane.sent[label]++
		data := append(mpls.Stack{{Label: label, TTL: 64}}.Append(nil), customerFrame...)
		n.world.send(packet{Frame: frame.Frame{Data: data, Protocol: frame.MPLS, Peer: to.ethernet()}, from: n.ethernet()})
	}
}

func (k *plane) Prepare() error       { return k.refusal }
func (k *plane) Add(*path.Path) error { return nil }

// Remove may be called on nil, which is the plane of a node without an Ethernet link.
func (k *plane) Remove(p *path.Path) {
	if k != nil {
		delete(k.blockedOut, p.Name)
	}
}

func (k *plane) Watch(p *path.Path) error {
	k.watched[p.In.Label] = k.refusal == nil
	return k.refusal
}

func (k *plane) Arrived(_ *path.Path, message []byte) (uint64, bool) {
	count, ok := k.arrivals[string(message)]
	return count, ok
}

func (*plane) Departed(*path.Path, []byte) bool { return true }

func (k *plane) Block(p *path.Path, on bool) error {
	k.blocked[p.In.Label] = on
	return nil
}

func (k *plane) BlockOutgoing(p *path.Path, on bool) error {
	if !on {
		delete(k.blockedOut, p.Name)
		return nil
	}
	if err := cmp.Or(p.Blockable(), k.refusal); err != nil {
		return err
	}
	k.blockedOut[p.Name] = p
	return nil
}

// blocksOutgoing reports whether the user traffic that leaves on any path is dropped.
func (k *plane) blocksOutgoing() bool { return len(k.blockedOut) > 0 }

func (*plane) SetLinks(map[string]int) error { return nil }
