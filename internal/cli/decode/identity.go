package decode

import (
	"hash/fnv"
	"strings"

	"github.com/lspoam/lspoam/bfd"
)

// A key is something by which a packet names one end of a session.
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
	laneKey                  // one direction of a path, where it was captured
)

// anyNode finds an end for a packet that does not say whom it is for.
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
	// claims will find the sender too, from now on.
	claims        []key
	discriminator bfd.Discriminator // the sender's, in a BFD packet
}

// claimDiscriminator claims the lane too, so that faults and measurements join the session.
func (id *identity) claimDiscriminator(r *route, d bfd.Discriminator) {
	id.claims = append(id.claims, key{discriminatorKey, r.from(), uint64(d)}, key{discriminatorKey, anyNode, uint64(d)})
	if r.tunnelled() {
		id.claims = append(id.claims, laneKeyOf(r))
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

// laneKeyOf takes a digest, since a label stack may be as long as its frame.
func laneKeyOf(r *route) key {
	from, to := r.from(), r.to()
	if r.tunnelled() {
		from, to = r.hop()
	}
	digest := fnv.New64a()
	_, _ = digest.Write([]byte(strings.Join(append(r.path(), string(to)), ",")))
	return key{laneKey, from, digest.Sum64()}
}

func laneIdentity(r *route) identity { return identity{sender: []key{laneKeyOf(r)}} }

func (r *record) identity() identity {
	if r.damage != nil {
		return laneIdentity(&r.route)
	}
	return r.message.identity(&r.route)
}
