package bfd

import (
	"crypto/md5"
	"crypto/sha1"
	"crypto/subtle"
	"encoding/binary"
	"fmt"
)

// An AuthType is an authentication type (RFC 5880 section 4.1).
type AuthType uint8

// Authentication types.
const (
	SimplePassword AuthType = iota + 1
	KeyedMD5
	MeticulousKeyedMD5
	KeyedSHA1
	MeticulousKeyedSHA1
)

func (t AuthType) String() string {
	if t < SimplePassword || t > MeticulousKeyedSHA1 {
		return fmt.Sprintf("auth-type-%d", uint8(t))
	}
	return [...]string{"simple", "keyed-md5", "meticulous-keyed-md5", "keyed-sha1", "meticulous-keyed-sha1"}[t-1]
}

func (t AuthType) meticulous() bool { return t == MeticulousKeyedMD5 || t == MeticulousKeyedSHA1 }

// secretLen is the longest secret, and for a keyed type the size of the digest.
func (t AuthType) secretLen() int {
	if t >= KeyedSHA1 {
		return sha1.Size
	}
	return md5.Size
}

const (
	passwordHeaderLen = 3 // type, length, key id
	authHeaderLen     = 8 // those, a reserved byte and the sequence number
	maxSecretLen      = sha1.Size
)

// A KeyID names a key on the wire.
type KeyID uint8

// A Key authenticates packets. It never changes, so sessions may share it.
// Printing it does not reveal the secret.
type Key struct {
	typ    AuthType
	id     KeyID
	secret []byte // for a keyed type, padded to the size of the digest
}

// NewKey returns a key, or says why the secret does not suit the type.
func NewKey(typ AuthType, id KeyID, secret []byte) (*Key, error) {
	if typ < SimplePassword || typ > MeticulousKeyedSHA1 {
		return nil, fmt.Errorf("there is no authentication type %d", uint8(typ))
	}
	size := typ.secretLen()
	if len(secret) == 0 || len(secret) > size {
		return nil, fmt.Errorf("a %s secret has 1 to %d bytes, and this has %d", typ, size, len(secret))
	}
	if typ == SimplePassword {
		size = len(secret)
	}
	k := &Key{typ: typ, id: id, secret: make([]byte, size)}
	copy(k.secret, secret)
	return k, nil
}

var integrityKey = &Key{typ: KeyedSHA1, secret: make([]byte, sha1.Size)}

// IntegrityKey returns Keyed SHA1 with the all-zero secret. It detects damaged packets, but
// does not authenticate the sender (RFC 7759 section 2.1.1). The RFC gives it no key id, so it
// sends 0 and accepts any.
func IntegrityKey() *Key { return integrityKey }

// Type returns the key's type.
func (k *Key) Type() AuthType { return k.typ }

// ID returns the key's id.
func (k *Key) ID() KeyID { return k.id }

// Format implements fmt.Formatter, so that no verb prints the secret.
func (k Key) Format(f fmt.State, _ rune) { _, _ = fmt.Fprintf(f, "key %d (%s)", k.id, k.typ) }

// Sign appends an authentication section to b, which must end with what
// Packet.Append wrote (RFC 5880 sections 6.7.2 to 6.7.4).
func (k *Key) Sign(b []byte, sequence uint32) []byte {
	start := len(b) - headerLen
	b = append(b, byte(k.typ), byte(k.sectionLen()), byte(k.id))
	if k.typ != SimplePassword {
		b = binary.BigEndian.AppendUint32(append(b, 0), sequence)
	}
	b = append(b, k.secret...)
	packet := b[start:]
	packet[1] |= byte(AuthPresent)
	packet[3] = byte(len(packet))
	if k.typ != SimplePassword {
		k.replaceSecretWithDigest(packet)
	}
	return b
}

func (k *Key) sectionLen() int {
	if k.typ == SimplePassword {
		return passwordHeaderLen + len(k.secret)
	}
	return authHeaderLen + len(k.secret)
}

func (k *Key) replaceSecretWithDigest(packet []byte) {
	field := packet[headerLen+authHeaderLen:]
	if k.typ >= KeyedSHA1 {
		sum := sha1.Sum(packet)
		copy(field, sum[:])
	} else {
		sum := md5.Sum(packet)
		copy(field, sum[:])
	}
}

// A replayWindow is bfd.RcvAuthSeq and bfd.AuthSeqKnown.
type replayWindow struct {
	last  uint32
	known bool
}

// admits reports whether a sequence number is inside the window of sections 6.7.3 and 6.7.4.
func (w *replayWindow) admits(sequence uint32, detectMult uint8, meticulous bool) bool {
	ahead := sequence - w.last // unsigned, so it wraps
	return !w.known || ahead <= 3*uint32(detectMult) && (ahead != 0 || !meticulous)
}

// verify authenticates a parsed packet, and returns its sequence number. A nil key
// wants no authentication. The RFC's steps learn the first sequence number before they
// check the digest. Here the caller learns it afterwards, so that a forged packet
// cannot lock the peer out.
func (k *Key) verify(p *Packet, packet []byte, admits func(sequence uint32) bool) (uint32, Discard) {
	section := packet[headerLen:]
	switch present := p.Flags&AuthPresent != 0; {
	case k == nil && present:
		return 0, DiscardAuthUnexpected
	case k == nil:
		return 0, Accepted
	case !present:
		return 0, DiscardAuthMissing
	case AuthType(section[0]) != k.typ:
		return 0, DiscardAuthType
	case len(section) > 2 && KeyID(section[2]) != k.id && k != integrityKey:
		return 0, DiscardAuthKeyID
	case int(section[1]) != k.sectionLen() || len(section) < k.sectionLen():
		return 0, DiscardAuthLength
	case k.typ == SimplePassword:
		return 0, sameSecret(section[passwordHeaderLen:k.sectionLen()], k.secret)
	}

	sequence := binary.BigEndian.Uint32(section[4:])
	if !admits(sequence) {
		return 0, DiscardAuthSequence
	}
	var scratch [255]byte
	signed := scratch[:copy(scratch[:], packet)]
	copy(signed[headerLen+authHeaderLen:], k.secret)
	k.replaceSecretWithDigest(signed)
	return sequence, sameSecret(signed[headerLen:][authHeaderLen:k.sectionLen()], section[authHeaderLen:k.sectionLen()])
}

func sameSecret(a, b []byte) Discard {
	if subtle.ConstantTimeCompare(a, b) == 1 {
		return Accepted
	}
	return DiscardAuthSecret
}
