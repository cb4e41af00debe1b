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
)

// A snapshot is the messages from snapshot-begin to snapshot-end. They are compressed, since a
// watcher keeps them for as long as it takes to read them, and they differ little from each other.
type snapshot []byte

// packSnapshot takes the sessions as they were after the event with that sequence number.
func packSnapshot(sequence uint64, sessions []status.Info) (snapshot, error) {
	var packed bytes.Buffer
	w, err := flate.NewWriter(&packed, flate.BestSpeed)
	put := func(m *api.WatchResponse) {
		if err == nil {
			_, err = protodelim.MarshalTo(w, m)
		}
	}
	now := time.Now()
	put(&api.WatchResponse{Sequence: sequence, Time: timestamppb.New(now), Kind: string(event.SnapshotBegin)})
	for _, info := range sessions {
		e := status.Event{Time: now, Kind: event.Snapshot, Previous: info.State, Session: info}
		put(Event(&event.Numbered[status.Event]{Sequence: sequence, Event: e}))
	}
	put(&api.WatchResponse{Sequence: sequence, Time: timestamppb.New(now), Kind: string(event.SnapshotEnd)})
	if err == nil {
		err = w.Close()
	}
	return bytes.Clone(packed.Bytes()), err // the buffer may be twice as large
}

func (s snapshot) sendTo(send func(*api.WatchResponse) error) error {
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
