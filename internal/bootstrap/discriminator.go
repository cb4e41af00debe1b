package bootstrap

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/path"
)

// stableDiscriminator is the same after a restart (RFC 6428 section 3.7.7). With CV,
// a packet to the discriminator of an earlier run would be a mis-connectivity defect.
func (a *Agent) stableDiscriminator(p *path.Path, mode bfd.Mode, remote bfd.Discriminator, key *bfd.Key) bfd.Discriminator {
	sum := sha256.Sum256(fmt.Appendf(nil, "%v %q %v %v %s", a.Config.Node.Identity, p.Name, mode, remote, describeKey(key)))
	for d := bfd.Discriminator(binary.BigEndian.Uint32(sum[:])); ; d++ {
		if old := a.sessions[d]; old != nil && old.retired {
			a.silence(old)
		}
		if d != 0 && a.sessions[d] == nil {
			return d
		}
	}
}
