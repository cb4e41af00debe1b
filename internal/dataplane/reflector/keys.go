package reflector

import (
	"time"

	"github.com/lspoam/lspoam/bfd"
)

// oldKeyLife is how long a target's old key is answered after the change or, while the config
// still has that key, after its last use.
const oldKeyLife = 10 * time.Minute

// KeysInUse returns the keys that each target with a key answers, the present one first.
func (r *Reflector) KeysInUse(now bfd.Instant) map[bfd.Discriminator][]*bfd.Key {
	all := make(map[bfd.Discriminator][]*bfd.Key)
	for d, s := range r.targets {
		if s.Key != nil {
			all[d] = append(all[d], s.Key)
		}
		if now < s.oldUntil {
			all[d] = append(all[d], s.oldKey)
		}
	}
	return all
}

// RestoreOldKey has a target answer a key that an earlier process did, unless that is its present one.
func (r *Reflector) RestoreOldKey(now bfd.Instant, d bfd.Discriminator, old *bfd.Key) {
	if s := r.targets[d]; s != nil && s.Key != nil && old != nil && old != s.Key {
		s.oldKey, s.oldUntil = old, now.Add(oldKeyLife)
	}
}

// SetKeys gives the keys of the config.
func (r *Reflector) SetKeys(keys map[bfd.KeyID]*bfd.Key) { r.keys = keys }

func (r *Reflector) noteOldKeyUsed(now bfd.Instant, s *Status) {
	if r.keys[s.oldKey.ID()] == s.oldKey {
		s.oldUntil = now.Add(oldKeyLife)
	}
}
