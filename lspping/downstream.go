package lspping

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/lspoam/lspoam/internal/tlv"
	"github.com/lspoam/lspoam/mpls"
)

// A Downstream is where a router sends a path's packets: the Downstream Detailed
// Mapping TLV (RFC 8029 section 3.4), or the Downstream Mapping TLV (appendix A.2).
type Downstream struct {
	// Legacy selects the Downstream Mapping TLV, which has no Result and no Changes.
	Legacy bool
	MTU    uint16
	Flags  DownstreamFlags
	Interface
	Result    Result
	Multipath Multipath
	// Labels is top first, with its implicit nulls.
	Labels  []DownstreamLabel
	Changes []FECChange
}

// DownstreamFlags is the DS Flags field.
type DownstreamFlags uint8

// DS flags.
const (
	TreatAsNonIP DownstreamFlags = 1 << 0 // N
	WantArrival  DownstreamFlags = 1 << 1 // I
	// These two are only for a reply (RFC 8012 section 5).
	PushesEntropy   DownstreamFlags = 1 << 2 // E
	BalancesOnLabel DownstreamFlags = 1 << 3 // L
)

// A DownstreamLabel is a label, and the protocol that gave it.
type DownstreamLabel struct {
	Label    mpls.Label
	Class    mpls.TrafficClass
	Protocol Protocol
}

// A Protocol distributes labels.
type Protocol uint8

func (p Protocol) String() string {
	if names := [...]string{"unknown", "static", "bgp", "ldp", "rsvp-te", "ospf", "isis"}; int(p) < len(names) {
		return names[p]
	}
	return fmt.Sprintf("protocol %d", uint8(p))
}

// ProtocolOf returns the protocol that gives labels to f (RFC 8029 section 3.4.1.2, RFC
// 8287 section 6), or zero if f does not say.
func ProtocolOf(f FEC) Protocol {
	const static, bgp, ldp, rsvp, ospf, isis = 1, 2, 3, 4, 5, 6
	ofIGP := map[IGP]Protocol{OSPF: ospf, ISIS: isis}
	switch f := f.(type) {
	case StaticLSP, StaticPW:
		return static
	case BGP, VPN, L2VPN:
		return bgp
	case LDP, PWID, GeneralizedPW:
		return ldp
	case RSVP:
		return rsvp
	case PrefixSID:
		return ofIGP[f.IGP]
	case AdjacencySID:
		return ofIGP[f.IGP]
	default:
		return 0
	}
}

// A FECChange is a FEC that a router pushes or pops (RFC 8029 section 3.4.1.3).
type FECChange struct {
	Pop bool
	// Peer may be the zero address, and the FEC of a pop may be nil.
	Peer netip.Addr
	FEC  FEC
}

// Apply returns the FECs to ask d's router about, given those that were asked of the
// one before (RFC 8029 section 4.6). It fails for a reply that must be dropped.
func (d *Downstream) Apply(fecs FECStack) (FECStack, error) {
	pushed := false
	for _, c := range d.Changes {
		switch {
		case !c.Pop:
			fecs, pushed = slices.Concat(FECStack{c.FEC}, fecs), true
		case pushed, len(fecs) == 0:
			return nil, errors.New("it pops a FEC after a push, or one that is not there")
		default:
			fecs = fecs[1:]
		}
	}
	return fecs, nil
}

// Expects reports whether a request arrived with the labels that d lists. It ignores reserved
// labels, and the bottom of the stack if d lists only the top.
func (d *Downstream) Expects(received mpls.Stack) bool {
	var want mpls.Stack
	for _, l := range d.Labels {
		want = append(want, mpls.Entry{Label: l.Label})
	}
	expected, got := allocated(want), allocated(received)
	return len(got) >= len(expected) && slices.Equal(got[:len(expected)], expected)
}

func allocated(stack mpls.Stack) (labels []mpls.Label) {
	for i := 0; i < len(stack); i++ {
		if l := stack[i].Label; l == mpls.EntropyIndicator {
			i++
		} else if l >= mpls.MinLabel {
			labels = append(labels, l)
		}
	}
	return labels
}

// TLVType implements TLV.
func (d Downstream) TLVType() TLVType {
	if d.Legacy {
		return typeLegacyDownstream
	}
	return typeDownstream
}

// Sub-types, and the operations of a change.
const (
	subMultipath, subLabels, subChange = 1, 2, 3
	opPush, opPop                      = 1, 2
)

func (d Downstream) appendValue(b []byte) []byte {
	b = d.appendTo(append(binary.BigEndian.AppendUint16(b, d.MTU), d.addressType(), byte(d.Flags)))
	if d.Legacy {
		info := d.Multipath.Information
		b = binary.BigEndian.AppendUint16(append(b, byte(d.Multipath.Type), 0), uint16(len(info)))
		return d.appendLabels(append(b, info...))
	}
	var subs []byte
	if len(d.Labels) > 0 {
		subs = tlv.Append(subs, subLabels, d.appendLabels(nil))
	}
	for _, c := range d.Changes {
		subs = tlv.Append(subs, subChange, c.value())
	}
	if d.Multipath.Type != 0 {
		subs = tlv.Append(subs, subMultipath, d.Multipath.appendTo(nil))
	}
	return append(binary.BigEndian.AppendUint16(append(b, byte(d.Result.Code), d.Result.Subcode), uint16(len(subs))), subs...)
}

func (d *Downstream) appendLabels(b []byte) []byte {
	stack := make(mpls.Stack, len(d.Labels))
	for i, l := range d.Labels {
		stack[i] = mpls.Entry{Label: l.Label, Class: l.Class, TTL: uint8(l.Protocol)}
	}
	return stack.Append(b)
}

// longestChangedFEC is the longest padded sub-TLV whose length fits one byte.
const longestChangedFEC = 252

func (c *FECChange) value() []byte {
	var fec []byte
	if c.FEC != nil {
		fec = FECStack{c.FEC}.appendValue(nil)
	}
	op := byte(opPush)
	if c.Pop {
		op = opPop
	}
	return slices.Concat([]byte{op, map[int]byte{32: 1, 128: 2}[c.Peer.BitLen()], byte(len(fec)), 0}, c.Peer.AsSlice(), fec)
}

func readDownstream(r *tlv.Reader, legacy bool) (d Downstream, err error) {
	d.Legacy, d.MTU = legacy, r.Uint16()
	addressType := r.Uint8()
	d.Flags = DownstreamFlags(r.Uint8())
	d.Interface, err = readInterface(r, addressType)
	if err != nil {
		return d, err
	}
	if legacy {
		d.Multipath.Type = MultipathType(r.Uint16() >> 8) // without the depth limit
		d.Multipath.read(r, r.Uint16())
		return d, d.readLabels(r)
	}
	d.Result = Result{ReturnCode(r.Uint8()), r.Uint8()}
	length, subs := int(r.Uint16()), r.Rest()
	if length != len(subs) {
		return d, fmt.Errorf("a downstream mapping gives its sub-TLVs %d bytes, and has %d", length, len(subs))
	}
	return d, tlv.ReadEach(subs, d.readSub)
}

func (d *Downstream) readSub(sub uint16, r *tlv.Reader) error {
	switch sub {
	case subLabels:
		return d.readLabels(r)
	case subMultipath:
		header := r.Uint32()
		d.Multipath.Type = MultipathType(header >> 24)
		d.Multipath.read(r, uint16(header>>8))
	case subChange:
		return d.readChange(r)
	default:
		r.Rest()
	}
	return nil
}

func (d *Downstream) readLabels(r *tlv.Reader) error {
	stack, err := readEntries(r)
	for _, e := range stack {
		d.Labels = append(d.Labels, DownstreamLabel{e.Label, e.Class, Protocol(e.TTL)})
	}
	return err
}

func (d *Downstream) readChange(r *tlv.Reader) error {
	op, addressType, length := r.Uint8(), r.Uint8(), int(r.Uint16()>>8)
	c := FECChange{Pop: op == opPop}
	c.Peer, _ = netip.AddrFromSlice(r.Bytes(map[uint8]int{1: 4, 2: 16}[addressType]))
	fecs, err := parseFECStack(r.Bytes(length))
	switch {
	case err != nil:
		return err
	case op != opPush && op != opPop, addressType > 2, len(fecs) > 1, length > longestChangedFEC, op == opPush && len(fecs) == 0:
		return fmt.Errorf("a FEC stack change has operation %d, address type %d and %d FECs", op, addressType, len(fecs))
	case len(fecs) == 1:
		c.FEC = fecs[0]
	}
	d.Changes = append(d.Changes, c)
	return nil
}
