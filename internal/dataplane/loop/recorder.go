package loop

import (
	"cmp"
	"slices"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/model/drop"
)

const (
	maxRecordings = 128
	// recordingTenure is how long a recording is safe from newer ones. When thousands of
	// sessions fail at once, the first are recorded and the rest cost nothing.
	recordingTenure = 10 * time.Second
	// A recording takes every packet until it has firstPackets, and then those that differ
	// from the last in their direction.
	firstPackets = 14
	maxPackets   = 32
	usualFrame   = 128 // bytes
)

// A Recording holds a session's packets around one Down. It holds no secret.
type Recording struct {
	Local   bfd.Discriminator
	Down    bfd.Instant
	Packets []RecordedPacket
}

// A RecordedPacket is a frame with a BFD packet. Once in a Recording, it never changes.
type RecordedPacket struct {
	At      bfd.Instant
	Sent    bool
	Origin  Origin
	Dropped drop.Reason
	// Protocol is MPLS, IPv4 or IPv6.
	Protocol frame.Protocol
	Data     []byte

	head [2]byte // of the BFD packet: its diagnostic, state and flags
}

// Recordings is what the recorder had at one time.
type Recordings struct {
	Now bfd.Instant
	// Downs counts those with no recording too.
	Downs uint64
	// Latest is oldest first, and so are the packets of each.
	Latest []Recording
}

// A recordingPhase is all that the recorder keeps in a session.
type recordingPhase uint8

const (
	notRecording recordingPhase = iota
	awaitingDown
	recordingDown
)

// A recorder keeps the packets around the latest Downs. It does nothing while a session is Up.
type recorder struct {
	latest []*recording
	open   map[*entry]*recording
	downs  uint64
	// While a packet that may cause a Down is delivered: its session, and the peer's timers before it.
	receiver   *entry
	peerTimers bfd.Timers

	// The packet that is being recorded:
	template frame.Template
	message  []byte
}

// A recording takes its memory at the Down, so that a lasting failure allocates nothing.
type recording struct {
	Recording
	session *entry // nil once it is closed
	frames  []byte
}

func (r *recording) add(p RecordedPacket) {
	if len(r.Packets) < maxPackets {
		r.frames = append(r.frames, p.Data...)
		p.Data = slices.Clip(r.frames[len(r.frames)-len(p.Data):])
		r.Packets = append(r.Packets, p)
	}
}

// Recordings returns the packets around the latest Downs.
func (l *Loop) Recordings() (all Recordings) {
	l.call(func() {
		all.Now, all.Downs = l.now, l.recorder.downs
		for _, r := range l.recorder.latest {
			all.Latest = append(all.Latest, r.Recording) // the loop only appends to the packets
		}
	})
	for i := range all.Latest {
		// An answer is recorded before the packet that it answers.
		order := map[bool]int{false: 0, true: 1}
		all.Latest[i].Packets = slices.SortedStableFunc(slices.Values(all.Latest[i].Packets), func(x, y RecordedPacket) int {
			return cmp.Or(cmp.Compare(x.At, y.At), order[x.Sent]-order[y.Sent])
		})
	}
	return all
}

// noticeDown starts a recording if the session has just gone Down. It must be called before the
// session sends again, while its template has the last packet.
func (l *Loop) noticeDown(e *entry) {
	r := &l.recorder
	if e.Data.recording != awaitingDown || e.State() == bfd.Up {
		return
	}
	e.Data.recording = notRecording
	if e.State() == bfd.AdminDown {
		return
	}
	r.downs++
	if len(r.latest) == maxRecordings {
		if l.now.Sub(r.latest[0].Down) < recordingTenure {
			return
		}
		r.close(r.latest[0])
		r.latest = slices.Delete(r.latest, 0, 1)
	}
	next := &recording{Recording{e.Status().Local, l.now, make([]RecordedPacket, 0, maxPackets)}, e, make([]byte, 0, maxPackets*usualFrame)}
	l.rebuildLast(e, next)
	r.latest, r.open[e], e.Data.recording = append(r.latest, next), next, recordingDown
}

// close takes nil too.
func (r *recorder) close(open *recording) {
	if open != nil && open.session != nil {
		delete(r.open, open.session)
		open.session.Data.recording, open.session = notRecording, nil
	}
}

// recordingFor returns the recording that wants a packet, or nil.
func (l *Loop) recordingFor(e *entry, sent bool, packet []byte) *recording {
	l.noticeDown(e)
	if e.Data.recording != recordingDown {
		return nil
	}
	r := l.recorder.open[e]
	if len(r.Packets) < firstPackets {
		return r
	}
	if len(r.Packets) == maxPackets {
		l.recorder.close(r)
		return nil
	}
	for i := len(r.Packets) - 1; i >= 0; i-- {
		if last := &r.Packets[i]; last.Sent == sent {
			if last.head == [2]byte(packet) {
				return nil
			}
			break
		}
	}
	return r
}

// recordSent takes a BFD packet, and any TLV that follows it. The first that says Up ends a recording.
func (l *Loop) recordSent(e *entry, t *frame.Template, packet, tlv []byte) {
	if r := l.recordingFor(e, true, packet); r != nil {
		r.add(l.copySent(e, t, l.recorder.blanked(packet, tlv)))
	}
	if e.State() == bfd.Up {
		l.recorder.close(l.recorder.open[e])
		e.Data.recording = awaitingDown
	}
}

// admitAndRecord is admit for a packet that finds the session not Up, or may take it Down.
func (l *Loop) admitAndRecord(e *entry, a *arrival) drop.Reason {
	r := l.recordingFor(e, false, a.raw) // now, since the answer may end the recording
	if e.State() == bfd.Up {
		l.recorder.receiver, l.recorder.peerTimers = e, e.Status().Peer.Timers
	}
	reason := l.admit(e, a)
	if r == nil {
		r = l.recordingFor(e, false, a.raw)
	}
	if l.recorder.receiver = nil; r != nil {
		p := l.copyReceived(e, a)
		p.Dropped = reason
		r.add(p)
	}
	return reason
}
