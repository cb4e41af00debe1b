package loop

import (
	"net/netip"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/multimap"
	"github.com/lspoam/lspoam/internal/model/path"
)

// sequenceLife is the least time for which a retired session's sequence number is kept.
const sequenceLife = 15 * time.Second

// A farEnd identifies the session at the far end, which may outlive ours. It does so in one
// of three ways: by IP addresses, by incoming channel, or by discriminator and next hop.
type farEnd struct {
	peer peerKey

	in channel

	remote bfd.Discriminator
	to     netip.AddrPort
	mac    path.MAC
	vrf    VRF
}

func (t *Transport) farEndOf(remote bfd.Discriminator) farEnd {
	far := farEnd{remote: remote, to: t.To, mac: t.MAC}
	if t.peering != nil {
		far.vrf = t.peering.vrf
	}
	return far
}

// farEnds returns each way to know a session's far end. Its channel counts only if asked for.
func (t *Transport) farEnds(remote bfd.Discriminator, byChannel bool) (all []farEnd) {
	if t.peering != nil {
		for _, key := range t.peering.keys() {
			all = append(all, farEnd{peer: key})
		}
	}
	if byChannel && t.Bound {
		all = append(all, farEnd{in: t.channel()})
	}
	if remote != 0 {
		all = append(all, t.farEndOf(remote))
	}
	return all
}

// retirements tracks the sessions that have been removed and still send AdminDown. When a new
// session starts toward the same far end, the old one is muted, or its AdminDown would take the
// new one Down. It then stays only to absorb the packets that are still on their way to it.
type retirements struct {
	retired map[*entry]retirement
	sending multimap.Map[farEnd, *entry]

	// The far end refuses an authentication sequence number that jumps, for two of the
	// long detection times that AdminDown gives it (RFC 5880 section 6.8.1). So a
	// successor goes on from the last one.
	sequences, older map[sequenceKey]uint32
	ageAt            bfd.Instant
}

type retirement struct {
	farEnds []farEnd
	muted   bool
}

type sequenceKey struct {
	farEnd
	mode bfd.Mode
}

func newRetirements() retirements {
	return retirements{retired: make(map[*entry]retirement), sequences: make(map[sequenceKey]uint32)}
}

func (l *Loop) isRetired(e *entry) bool {
	if e.State() != bfd.AdminDown {
		return false
	}
	_, retired := l.retirements.retired[e]
	return retired
}

func (l *Loop) isMuted(e *entry) bool {
	return e.State() == bfd.AdminDown && l.retirements.retired[e].muted
}

// retire sends the first AdminDown at once, so that the far end is told whatever follows.
func (l *Loop) retire(e *entry) {
	if f := &l.retirements; !l.isRetired(e) {
		farEnds := e.Data.farEnds(e.Remote(), e.Data.Provisioned)
		f.retired[e] = retirement{farEnds: farEnds}
		for _, a := range farEnds {
			f.sending.Add(a, e)
		}
	}
	l.engine.Retire(l.now, e)
}

// replaceRetired mutes the retired sessions that have the same far end as a new one. The new session
// goes on from their authentication sequence number.
func (l *Loop) replaceRetired(s *bfd.Session, t *Transport) {
	f, status := &l.retirements, s.Status()
	farEnds := t.farEnds(s.Remote(), true)
	for _, a := range farEnds {
		l.mute(a)
	}
	for _, a := range farEnds {
		for _, kept := range [...]map[sequenceKey]uint32{f.sequences, f.older} {
			if sequence, ok := kept[sequenceKey{a, status.Mode}]; ok {
				status.Sequence = sequence
				s.Resume(l.now, &status, 0)
				return
			}
		}
	}
}

func (l *Loop) mute(a farEnd) {
	f := &l.retirements
	for _, e := range f.sending.Get(a) {
		l.stopAdminDown(e)
		f.retired[e] = retirement{muted: true}
		l.unlist(e)
	}
}

// stopAdminDown stores the sequence number of a retired session that stops sending. It ignores other sessions.
func (l *Loop) stopAdminDown(e *entry) {
	f := &l.retirements
	if len(f.sequences)+len(f.older) == 0 {
		f.ageAt = l.now.Add(sequenceLife)
	}
	for _, a := range f.retired[e].farEnds {
		f.sending.Remove(a, e)
		if e.Key() != nil {
			f.sequences[sequenceKey{a, e.Mode()}] = e.Status().Sequence
		}
	}
	delete(f.retired, e)
}

// age forgets the older sequence numbers when that is due, and returns when it next is.
func (f *retirements) age(now bfd.Instant) bfd.Instant {
	if len(f.sequences)+len(f.older) == 0 {
		return bfd.Never
	}
	if now >= f.ageAt {
		f.sequences, f.older, f.ageAt = make(map[sequenceKey]uint32), f.sequences, now.Add(sequenceLife)
	}
	return f.ageAt
}

// unlist leaves a session to be found by its discriminator alone.
func (l *Loop) unlist(e *entry) {
	if e.Data.Bound {
		l.channels.Remove(e.Data.channel(), e)
	}
	if e.Data.peering != nil {
		l.removePeer(e)
	}
}
