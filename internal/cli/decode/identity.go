package decode

import (
	"hash/fnv"
	"strings"

	"github.com/lspoam/lspoam/bfd"
)

// A key is a value in a packet that identifies one end of a session.
type key struct {
	kind keyKind
	node node
	id   uint64
}

type keyKind uint8

const (
	discriminatorKey keyKind = iota
	initiatorKey             // an S-BFD initiator's discriminator
	pingKey                  // a port and a sender's handle
	querierKey               // a channel and a measurement's session
	pathKey                  // one direction of a path, where it was captured
)

// anyNode is the node in a key for a packet that does not have its receiver's address.
const anyNode node = "*"

func (n node) or(other node) node {
	if n == "" {
		return other
	}
	return n
}

// An identity holds the keys of a packet.
type identity struct {
	// sender and receiver find the two ends, in order of preference.
	sender, receiver []key
	// claims are further keys that identify the sender from this packet on.
	claims        []key
	discriminator bfd.Discriminator // the sender's, in a BFD packet
}

// claimDiscriminator ties a discriminator to the sender. It ties the packet's path to it too, so
// that fault and measurement messages on that path join the session.
func (id *identity) claimDiscriminator(r *route, d bfd.Discriminator) {
	id.claims = append(id.claims, key{discriminatorKey, r.from(), uint64(d)}, key{discriminatorKey, anyNode, uint64(d)})
	if r.tunnelled() {
		id.claims = append(id.claims, pathKeyOf(r))
	}
}

func receiverKeys(r *route, kind keyKind, id uint64) []key {
	if r.addressed() {
		return []key{{kind, r.to(), id}}
	}
	return []key{{kind, r.to(), id}, {kind, anyNode, id}}
}

func pingKeyOf(n node, port uint16, handle uint32) key {
	return key{pingKey, n, uint64(port)<<32 | uint64(handle)}
}

// pathKeyOf identifies one direction of a path. It uses a hash, since a label stack may be as long
// as its frame.
func pathKeyOf(r *route) key {
	from, to := r.from(), r.to()
	if r.tunnelled() {
		from, to = r.hop()
	}
	digest := fnv.New64a()
	_, _ = digest.Write([]byte(strings.Join(append(r.path(), string(to)), ",")))
	return key{pathKey, from, digest.Sum64()}
}

func pathIdentity(r *route) identity { return identity{sender: []key{pathKeyOf(r)}} }

func (r *record) identity() identity {
	if r.damage != nil {
		return pathIdentity(&r.route)
	}
	return r.message.identity(&r.route)
}
