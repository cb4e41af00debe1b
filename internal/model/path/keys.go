package path

import (
	"fmt"

	"github.com/lspoam/lspoam/bfd"
)

// CanRoll reports whether a live session may change from one key to another: both are
// secret, and the second is of a type that is no weaker.
func CanRoll(from, to *bfd.Key) bool {
	if from == nil || to == nil || to == bfd.IntegrityKey() {
		return from == to
	}
	losesReplayCheck := from.Type() == bfd.MeticulousKeyedMD5 && to.Type() == bfd.KeyedSHA1
	return to.Type() >= from.Type() && !losesReplayCheck
}

// DescribeKey names a key, which may be nil, and never its secret.
func DescribeKey(k *bfd.Key) string {
	switch k {
	case nil:
		return "none"
	case bfd.IntegrityKey():
		return "integrity"
	default:
		return fmt.Sprint(k)
	}
}

// WithKeys returns a copy of p that has the keys with the same ids among those.
func (p *Path) WithKeys(keys map[bfd.KeyID]*bfd.Key) (_ *Path, err error) {
	swap := func(k **bfd.Key) {
		switch {
		case *k == nil || *k == bfd.IntegrityKey():
		case keys[(*k).ID()] == nil:
			err = fmt.Errorf("no key has id %d", (*k).ID())
		default:
			*k = keys[(*k).ID()]
		}
	}
	next := *p
	if p.In != nil {
		next.In = new(*p.In)
		swap(&next.In.Key)
	}
	if p.Monitor != nil {
		next.Monitor = new(*p.Monitor)
		swap(&next.Monitor.Key)
	}
	if p.Reflect != nil {
		next.Reflect = new(*p.Reflect)
		swap(&next.Reflect.Key)
	}
	return &next, err
}
