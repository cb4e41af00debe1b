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

// An audience stands for a session at the far end, which may outlive the one here. It is
// known in one of three ways.
type audience struct {
	peer peerKey

	in channel

	remote bfd.Discriminator
	to     netip.AddrPort
	mac    path.MAC
}

func (t *Transport) audienceOf(remote bfd.Discriminator) audience {
	return audience{remote: remote, to: t.To, mac: t.MAC}
}

// audiences returns each way to know a session's far end. Its channel counts only if asked for.
func (t *Transport) audiences(remote bfd.Discriminator, byChannel bool) (all []audience) {
	if t.peering != nil {
		for _, key := range t.peering.keys() {
			all = append(all, audience{peer: key})
		}
	}
	if byChannel && t.Bound {
		all = append(all, audience{in: t.channel()})
	}
	if remote != 0 {
		all = append(all, t.audienceOf(remote))
	}
	return all
}

// farewells holds the retired sessions. Each says AdminDown until it is gone, or until
// another session speaks to its audience, which would take the AdminDown for that one's.
// It is then muted, and stays only to take the packets that are still on their way to it.
type farewells struct {
	retired  map[*entry]farewell
	speaking multimap.Map[audience, *entry]

	// The far end refuses an authentication sequence number that jumps, for two of the
	// long detection times that AdminDown gives it (RFC 5880 section 6.8.1). So a
	// successor goes on from the last one.
	sequences, older map[sequenceKey]uint32
	ageAt            bfd.Instant
}

type farewell struct {
	audiences []audience
	muted     bool
}

type sequenceKey struct {
	audience
	mode bfd.Mode
}

func newFarewells() farewells {
	return farewells{retired: make(map[*entry]farewell), sequences: make(map[sequenceKey]uint32)}
}

func (l *Loop) isRetired(e *entry) bool {
	if e.State() != bfd.AdminDown {
		return false
	}
	_, retired := l.farewells.retired[e]
	return retired
}

func (l *Loop) isMuted(e *entry) bool {
	return e.State() == bfd.AdminDown && l.farewells.retired[e].muted
}

// retire sends the first AdminDown at once, so that the far end is told whatever follows.
func (l *Loop) retire(e *entry) {
	if f := &l.farewells; !l.isRetired(e) {
		audiences := e.Data.audiences(e.Remote(), e.Data.Provisioned)
		f.retired[e] = farewell{audiences: audiences}
		for _, a := range audiences {
			f.speaking.Add(a, e)
		}
	}
	l.engine.Retire(l.now, e)
}

// succeed mutes the farewells to the audience of a session that is about to start, and
// gives it their sequence number.
func (l *Loop) succeed(s *bfd.Session, t *Transport) {
	f, status := &l.farewells, s.Status()
	audiences := t.audiences(s.Remote(), true)
	for _, a := range audiences {
		l.mute(a)
	}
	for _, a := range audiences {
		for _, kept := range [...]map[sequenceKey]uint32{f.sequences, f.older} {
			if sequence, ok := kept[sequenceKey{a, status.Mode}]; ok {
				status.Sequence = sequence
				s.Resume(l.now, &status, 0)
				return
			}
		}
	}
}

func (l *Loop) mute(a audience) {
	f := &l.farewells
	for _, e := range f.speaking.Get(a) {
		l.endFarewell(e)
		f.retired[e] = farewell{muted: true}
		l.unlist(e)
	}
}

// endFarewell does nothing for a session that is not saying one.
func (l *Loop) endFarewell(e *entry) {
	f := &l.farewells
	if len(f.sequences)+len(f.older) == 0 {
		f.ageAt = l.now.Add(sequenceLife)
	}
	for _, a := range f.retired[e].audiences {
		f.speaking.Remove(a, e)
		if e.Key() != nil {
			f.sequences[sequenceKey{a, e.Mode()}] = e.Status().Sequence
		}
	}
	delete(f.retired, e)
}

// age forgets the older sequence numbers when that is due, and returns when it next is.
func (f *farewells) age(now bfd.Instant) bfd.Instant {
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
