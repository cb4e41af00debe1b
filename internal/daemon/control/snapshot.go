package control

import (
	"bufio"
	"bytes"
	"compress/flate"
	"errors"
	"io"
	"time"

	"google.golang.org/protobuf/encoding/protodelim"
	"google.golang.org/protobuf/types/known/timestamppb"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/oam/status"
	"github.com/lspoam/lspoam/internal/protect"
)

// unfinished ends the cursor of a gap, and of a snapshot before its end. A reader that comes back
// with one still lacks the state of the sessions.
const unfinished = "-unfinished"

// A Moment is when a snapshot was taken.
type Moment struct {
	Node string
	Time time.Time
	// After is the last event that the snapshot includes.
	After event.Cursor
}

// Snapshot returns a session as a part of a snapshot.
func (m Moment) Snapshot(session *status.Info) *api.WatchResponse {
	e := status.Event{Time: m.Time, Node: m.Node, Kind: event.Snapshot, Previous: session.State, Session: *session}
	part := Event(&event.Numbered[status.Event]{Cursor: m.After, Event: e})
	part.Cursor += unfinished
	return part
}

// GroupSnapshot returns a protection group as a part of a snapshot. Groups change apart from the
// agent, so read them after subscribing: one may then be ahead of the cursor, but never behind it.
func (m Moment) GroupSnapshot(g *protect.Status) *api.WatchResponse {
	e := status.Event{Time: m.Time, Node: m.Node, Kind: event.GroupSnapshot, Group: &status.GroupEvent{Status: g, PreviousActive: g.Active, Why: g.Reason}}
	part := Event(&event.Numbered[status.Event]{Cursor: m.After, Event: e})
	part.Cursor += unfinished
	return part
}

// mark returns a gap, or an end of the snapshot.
func (m Moment) mark(kind event.Kind, reason string) *api.WatchResponse {
	mark := &api.WatchResponse{Node: m.Node, Cursor: m.After.String(), Sequence: m.After.Sequence, Time: timestamppb.New(m.Time), Kind: string(kind), Reason: reason}
	if kind != event.SnapshotEnd {
		mark.Cursor += unfinished
	}
	return mark
}

// A snapshot is the messages from snapshot-begin to snapshot-end. They are compressed, since a
// watcher keeps them for as long as it takes to read them, and they differ little from each other.
type snapshot []byte

func packSnapshot(at Moment, sessions []status.Info, groups []*protect.Status) snapshot {
	var packed bytes.Buffer
	// Neither the level nor the buffer can fail, and a session has no text that is not UTF-8.
	w, _ := flate.NewWriter(&packed, flate.BestSpeed)
	put := func(m *api.WatchResponse) { _, _ = protodelim.MarshalTo(w, m) }
	put(at.mark(event.SnapshotBegin, ""))
	for i := range sessions {
		put(at.Snapshot(&sessions[i]))
	}
	for _, g := range groups {
		put(at.GroupSnapshot(g))
	}
	put(at.mark(event.SnapshotEnd, ""))
	_ = w.Close()
	return bytes.Clone(packed.Bytes()) // the buffer may be twice as large
}

func (s snapshot) sendTo(send sender) error {
	r := bufio.NewReader(flate.NewReader(bytes.NewReader(s)))
	for {
		m := new(api.WatchResponse)
		err := protodelim.UnmarshalFrom(r, m)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err == nil {
			err = send(m)
		}
		if err != nil {
			return err
		}
	}
}
