package control

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/encoding/protojson"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/oam/status"
)

// CursorHeader is the response header of Watch that has the cursor to come back with, until an event has come.
const CursorHeader = "Lspoam-Cursor"

// Why a watcher gets a gap.
const (
	gapBehind     = "the reader fell too far behind"
	gapUnfinished = "the reader left during a snapshot"
	gapMissing    = "the journal may lack events after the cursor: the daemon crashed, they are too old, or there is no state_dir"
)

// An opening is what a watcher gets before the new events.
type opening struct {
	// after is where a replay starts, or nil for none.
	after    *event.Cursor
	snapshot bool
	// gap is the reason for one before the snapshot, or empty.
	gap string
}

func (s *service) readOpening(r *api.WatchRequest) (opening, error) {
	for _, kind := range r.GetKinds() {
		if _, err := oneOf("kinds", kind, event.Kinds()...); err != nil {
			return opening{}, err
		}
	}
	if r.GetAfter() == "" {
		return opening{snapshot: !r.GetEventsOnly()}, nil
	}
	text, isUnfinished := strings.CutSuffix(r.GetAfter(), unfinished)
	after, err := event.ParseCursor(text)
	switch {
	case err != nil:
		return opening{}, fmt.Errorf("after: %w", err)
	case isUnfinished:
		return opening{after: &after, snapshot: true, gap: gapUnfinished}, nil
	default: // a session that has not outlasted a restart has no event that says so
		return opening{after: &after, snapshot: after.Run != s.node.Events.Run}, nil
	}
}

func (s *service) Watch(ctx context.Context, r *api.WatchRequest, stream *connect.ServerStream[api.WatchResponse]) error {
	first, err := s.readOpening(r)
	if err != nil {
		return connect.NewError(connect.CodeInvalidArgument, err)
	}
	watchers := s.watchers.Add(1)
	defer s.watchers.Add(-1)
	if watchers > maxWatchers {
		return connect.NewError(connect.CodeResourceExhausted, fmt.Errorf("there are already %d watchers, which is the limit", maxWatchers))
	}
	send := filtered(r, stream.Send)
	tellStart := func(at event.Cursor) {
		start := cmp.Or(r.GetAfter(), at.String()+unfinished)
		if r.GetAfter() == "" && r.GetEventsOnly() {
			start = at.String()
		}
		stream.ResponseHeader().Set(CursorHeader, start)
	}
	for {
		switch err := s.watch(ctx, first, tellStart, send); {
		case errors.Is(err, event.ErrBehind):
			first = opening{snapshot: true, gap: gapBehind}
		case errors.Is(err, errMissing):
			first = opening{snapshot: true, gap: gapMissing}
		default:
			return withCode(err)
		}
	}
}

// A sender sends a message, or with nil the response's headers.
type sender func(*api.WatchResponse) error

// filtered leaves out what a request does not ask for.
func filtered(r *api.WatchRequest, send sender) sender {
	matches := func(wanted []string, word string) bool { return len(wanted) == 0 || slices.Contains(wanted, word) }
	return func(m *api.WatchResponse) error {
		isNamed := m.GetName() != ""
		ofKind := m.GetKind() == string(event.Snapshot) || m.GetKind() == string(event.GroupSnapshot) || matches(r.GetKinds(), m.GetKind())
		if isNamed && (!ofKind || !matches(r.GetNames(), m.GetName()) || !matches(r.GetSources(), m.GetSource())) {
			return nil
		}
		return send(m)
	}
}

var errMissing = errors.New(gapMissing)

func (s *service) watch(ctx context.Context, first opening, tellStart func(event.Cursor), send sender) error {
	subscription, at, sessions, err := s.subscribe(ctx, first.snapshot)
	if err != nil {
		return err
	}
	defer s.node.Events.Cancel(subscription)
	tellStart(at.After)
	w := &watcher{feed: &s.node.Events, subscription: subscription, stream: send}
	return w.run(ctx, func(send sender) error {
		if err := send(nil); err != nil { // the headers tell the client that it is subscribed
			return err
		}
		whole, toldOfGap, err := s.replay(ctx, first, at, send)
		switch {
		case err != nil, whole && sessions == nil:
			return err
		case sessions == nil:
			return errMissing
		case !whole:
			first.gap = gapMissing
		}
		if first.gap != "" && !toldOfGap {
			if err := send(at.mark(event.Gap, first.gap)); err != nil {
				return err
			}
		}
		return sessions.sendTo(send)
	})
}

// replay reports whether it has sent all events that the opening asks for. It sends a gap before the
// first event that follows one, since a reader may leave at any event and come back with its cursor.
func (s *service) replay(ctx context.Context, first opening, through Moment, send sender) (whole, toldOfGap bool, _ error) {
	if first.after == nil || *first.after == through.After {
		return true, false, nil
	}
	j, err := s.openJournal(ctx)
	if err != nil {
		return false, false, ctx.Err()
	}
	readable, sent := true, *first.after
	whole, err = j.Replay(ctx, sent, through.After, func(line []byte, wholeSoFar bool) error {
		m := new(api.WatchResponse)
		if (protojson.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(line, m) != nil {
			readable = false
			return nil
		}
		if !wholeSoFar || !readable {
			first.gap = gapMissing
		}
		if first.gap != "" && !toldOfGap {
			toldOfGap = true
			if err := send(Moment{through.Node, m.GetTime().AsTime(), sent}.mark(event.Gap, first.gap)); err != nil {
				return err
			}
		}
		sent, _ = event.ParseCursor(m.GetCursor()) // Replay has read it
		return send(m)
	})
	return whole && readable, toldOfGap, err
}

// subscribe starts its subscription right after the snapshot, on the agent's goroutine, so nothing falls between them.
func (s *service) subscribe(ctx context.Context, withSnapshot bool) (subscription *event.Subscription[status.Event], at Moment, packed snapshot, err error) {
	if withSnapshot {
		s.describing.Lock()
		defer s.describing.Unlock()
	}
	var sessions []status.Info
	err = s.node.Agent.Do(ctx, func() {
		if withSnapshot {
			sessions = s.node.Agent.Snapshot()
		}
		subscription = s.node.Events.Subscribe()
		at = Moment{s.node.Name(), time.Now(), subscription.After}
	})
	if withSnapshot && err == nil {
		packed = packSnapshot(at, sessions, s.node.Protector.Groups())
	}
	return subscription, at, packed, err
}
