package nexthop

import (
	"encoding/binary"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/mpls"
)

const (
	protocol = 173
	metric   = 7
	loopback = 1 // its index in every namespace

	// The objects inside a group have ids from one of so many blocks.
	firstInnerID, blocks, blockSize = 2_000_000_000, 31_250_000, 32

	// From linux/nexthop.h.
	nhaResGroup                              = 12
	nhaResBuckets, nhaResIdle, nhaResBalance = 1, 2, 3
	groupResilient                           = 1
	maxWeight                                = 256
)

// blockOf returns the first id for the objects inside that group. Two groups may share a block.
func blockOf(group ID) ID { return firstInnerID + group%blocks*blockSize }

// blockAround returns the first id of the block that has that one.
func blockAround(inner ID) ID { return inner &^ (blockSize - 1) }

// A target is what a single nexthop object does.
type target struct {
	Hop
	blackhole bool
}

var (
	// anchor ends every group that has a hop. It never loses carrier, so the group and its routes
	// outlive all the others. The kernel allows a blackhole only as a group's one member.
	anchor    = target{Hop: Hop{Interface: loopback}}
	blackhole = target{blackhole: true}
)

func (t target) equal(other target) bool { return t.blackhole == other.blackhole && t.Equal(other.Hop) }

type member struct {
	id     ID
	weight int
}

// An object is one of the kernel's nexthops, whoever made it.
type object struct {
	protocol, family uint8
	target
	odd bool // it has an encapsulation that lspoam does not use

	members   []member
	oneBucket bool // it is a resilient group of the size that lspoam uses
	timers    bool // which delay a move
}

// groupOf weighs each member above all later ones together. The bucket then goes to the first,
// whichever of them the kernel has taken out.
func groupOf(ids []ID) *object {
	o := &object{protocol: protocol, oneBucket: true, members: make([]member, len(ids))}
	for i, id := range ids {
		o.members[i] = member{id, max(1, maxWeight>>i)}
	}
	return o
}

// ordered reports whether the group behaves as one from groupOf.
func (o *object) ordered() bool {
	later := 0
	for i := len(o.members) - 1; i >= 0; i-- {
		if o.members[i].weight <= later {
			return false
		}
		later += o.members[i].weight
	}
	return o.protocol == protocol && !o.timers
}

// active returns the member to which the kernel gives a group's one bucket.
func (o *object) active() ID {
	total, sum := 0, 0
	for _, m := range o.members {
		total += m.weight
	}
	for _, m := range o.members {
		if sum += m.weight; 2*sum >= total {
			return m.id
		}
	}
	return 0
}

func (o *object) message(id ID, flags uint16) message {
	b := append(make([]byte, 0, 128), o.family, 0, o.protocol, 0, 0, 0, 0, 0)
	b = append32(b, unix.NHA_ID, uint32(id))
	switch {
	case o.members != nil:
		var list []byte
		for _, m := range o.members {
			list = append(native.AppendUint32(list, uint32(m.id)), byte(m.weight-1), 0, 0, 0)
		}
		b = append16(appendAttribute(b, unix.NHA_GROUP, list), unix.NHA_GROUP_TYPE, groupResilient)
		b = appendAttribute(b, nhaResGroup|unix.NLA_F_NESTED, append32(append32(append16(nil, nhaResBuckets, 1), nhaResIdle, 0), nhaResBalance, 0))
	case o.blackhole:
		b = appendAttribute(b, unix.NHA_BLACKHOLE, nil)
	default:
		b = append32(b, unix.NHA_OIF, uint32(o.Interface))
	}
	if o.Gateway.IsValid() {
		// The hop names its link, so the gateway needs no subnet there, and outlives the link's addresses.
		native.PutUint32(b[4:], unix.RTNH_F_ONLINK)
		b = appendAttribute(b, unix.NHA_GATEWAY, o.Gateway.AsSlice())
	}
	if len(o.Labels) > 0 {
		var stack []byte
		for _, label := range o.Labels {
			stack = binary.BigEndian.AppendUint32(stack, uint32(label)<<12)
		}
		stack[len(stack)-2] |= 1 // bottom of stack
		b = appendAttribute(b, unix.NHA_ENCAP|unix.NLA_F_NESTED, appendAttribute(nil, unix.MPLS_IPTUNNEL_DST, stack))
		b = append16(b, unix.NHA_ENCAP_TYPE, unix.LWTUNNEL_ENCAP_MPLS)
	}
	return message{kind: unix.RTM_NEWNEXTHOP, flags: flags, body: b}
}

func deletion(id ID) message {
	return message{kind: unix.RTM_DELNEXTHOP, body: append32(make([]byte, unix.SizeofNhmsg, 16), unix.NHA_ID, uint32(id))}
}

// parseObject takes what the kernel has sent.
func parseObject(b []byte) (id ID, o *object) {
	o = &object{family: b[0], protocol: b[2]}
	var encap []byte
	for kind, value := range attributes(b[unix.SizeofNhmsg:]) {
		switch kind {
		case unix.NHA_ID:
			id = ID(native.Uint32(value))
		case unix.NHA_BLACKHOLE:
			o.blackhole = true
		case unix.NHA_OIF:
			o.Interface = int(native.Uint32(value))
		case unix.NHA_GATEWAY:
			o.Gateway, _ = netip.AddrFromSlice(value)
		case unix.NHA_ENCAP:
			encap = value
		case unix.NHA_ENCAP_TYPE:
			o.odd = native.Uint16(value) != unix.LWTUNNEL_ENCAP_MPLS
		case unix.NHA_GROUP:
			for ; len(value) >= unix.SizeofNexthopGrp; value = value[unix.SizeofNexthopGrp:] {
				o.members = append(o.members, member{ID(native.Uint32(value)), int(binary.LittleEndian.Uint16(value[4:])) + 1})
			}
		case nhaResGroup:
			o.parseResilience(value)
		}
	}
	for kind, value := range attributes(encap) {
		o.odd = o.odd || kind != unix.MPLS_IPTUNNEL_DST
		for ; !o.odd && len(value) >= 4; value = value[4:] {
			o.Labels = append(o.Labels, mpls.Label(binary.BigEndian.Uint32(value)>>12))
		}
	}
	return id, o
}

func (o *object) parseResilience(b []byte) {
	for kind, value := range attributes(b) {
		switch kind {
		case nhaResBuckets:
			o.oneBucket = native.Uint16(value) == 1
		case nhaResIdle, nhaResBalance:
			o.timers = o.timers || native.Uint32(value) != 0
		}
	}
}

func readObjects(s *socket) (map[ID]*object, error) {
	all := make(map[ID]*object)
	return all, s.dump(unix.RTM_GETNEXTHOP, make([]byte, unix.SizeofNhmsg), func(b []byte) {
		id, o := parseObject(b)
		all[id] = o
	})
}
