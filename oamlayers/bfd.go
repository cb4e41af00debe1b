package oamlayers

import (
	"crypto/md5"
	"crypto/sha1"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/mpls"
)

// A BFD is a control packet of BFD or Seamless BFD, in any encapsulation.
type BFD struct {
	layers.BaseLayer
	Packet   bfd.Packet
	Seamless bool
	// Auth is nil without an authentication section.
	Auth *Auth
	// Source is the Source MEP-ID of a CV message, and otherwise nil.
	Source mpls.MEPID
}

// LayerType implements gopacket.Layer.
func (*BFD) LayerType() gopacket.LayerType { return LayerTypeBFD }

// An Auth is an authentication section (RFC 5880 sections 4.2 to 4.4). It has not
// been verified.
type Auth struct {
	Type  bfd.AuthType
	KeyID bfd.KeyID
	// Sequence and Digest belong to the keyed types.
	Sequence uint32
	Digest   []byte

	password []byte
}

// Password returns the secret of simple authentication, and otherwise nil.
func (a Auth) Password() []byte { return a.password }

// String leaves out the password.
func (a Auth) String() string { return fmt.Sprintf("key %d (%s)", a.KeyID, a.Type) }

const bfdHeaderLen = 24

func decodeBFD(b []byte, p gopacket.PacketBuilder) error  { return new(BFD).decode(b, p) }
func decodeSBFD(b []byte, p gopacket.PacketBuilder) error { return (&BFD{Seamless: true}).decode(b, p) }

func decodeCV(b []byte, p gopacket.PacketBuilder) error {
	l := new(BFD)
	err := l.decode(b, p)
	if err == nil {
		l.Source, err = mpls.ParseSourceMEP(b[b[3]:]) // after the packet's own length
	}
	return err
}

func (l *BFD) decode(b []byte, p gopacket.PacketBuilder) (err error) {
	l.BaseLayer = split(b, len(b))
	p.AddLayer(l)
	own, discard := l.Packet.Parse(b)
	if discard != bfd.Accepted {
		return fmt.Errorf("malformed BFD packet: %s", explainDiscard(discard, b))
	}
	if l.Packet.Flags&bfd.AuthPresent != 0 {
		l.Auth, err = parseAuth(own[bfdHeaderLen:])
	}
	return err
}

func explainDiscard(d bfd.Discard, b []byte) string {
	switch {
	case len(b) < bfdHeaderLen:
		return "shorter than its header"
	case d == bfd.DiscardVersion:
		return fmt.Sprintf("version %d", b[0]>>5)
	case d == bfd.DiscardLength:
		return fmt.Sprintf("its length is %d, of %d bytes", b[3], len(b))
	case d == bfd.DiscardDetectMult:
		return "Detect Mult is zero"
	case d == bfd.DiscardMultipoint:
		return "the Multipoint bit is set"
	case d == bfd.DiscardMyDiscriminator:
		return "My Discriminator is zero"
	case d == bfd.DiscardYourDiscriminator:
		return "Your Discriminator is zero, and the state is not down"
	default:
		return d.String()
	}
}

var errAuthLength = errors.New("malformed BFD packet: its authentication section has the wrong length")

func parseAuth(section []byte) (*Auth, error) {
	const commonLen, keyedLen = 3, 8
	length := int(section[1])
	if length < commonLen || length > len(section) {
		return nil, errAuthLength
	}
	a := &Auth{Type: bfd.AuthType(section[0]), KeyID: bfd.KeyID(section[2])}
	digestLen := md5.Size
	switch a.Type {
	case bfd.SimplePassword:
		a.password = section[commonLen:length]
	case bfd.KeyedSHA1, bfd.MeticulousKeyedSHA1:
		digestLen = sha1.Size
		fallthrough
	case bfd.KeyedMD5, bfd.MeticulousKeyedMD5:
		if length != keyedLen+digestLen {
			return nil, errAuthLength
		}
		a.Sequence, a.Digest = binary.BigEndian.Uint32(section[4:]), section[keyedLen:length]
	}
	return a, nil
}
