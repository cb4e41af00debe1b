package control

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"connectrpc.com/connect"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/agent"
	"github.com/lspoam/lspoam/internal/daemon/store"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/oam/status"
)

func TestSnapshotOfTheLargestNodeIsSmallAndWhole(t *testing.T) {
	sessions, random := make([]status.Info, 100_000), rand.New(rand.NewPCG(1, 2))
	for i := range sessions {
		s := &sessions[i]
		s.Name, s.FEC, s.Role = fmt.Sprint("lsp-", i), fmt.Sprintf("ldp:10.%d.%d.%d/32", i>>16, byte(i>>8), byte(i)), status.Ingress
		s.Local, s.Reason = bfd.Discriminator(random.Uint32()), "nothing has arrived from the far end"
	}
	packed := packSnapshot(Moment{After: event.Cursor{Sequence: 7}}, sessions, nil)
	if cap(packed) > 2<<20 {
		t.Fatalf("%d bytes", cap(packed))
	}
	var got []*api.WatchResponse
	err := packed.sendTo(func(m *api.WatchResponse) error { got = append(got, m); return nil })
	if err != nil || len(got) != len(sessions)+2 || got[0].GetKind() != "snapshot-begin" || got[len(got)-1].GetKind() != "snapshot-end" {
		t.Fatalf("%d messages: %v", len(got), err)
	}
	for i, s := range sessions {
		if m := got[i+1]; m.GetName() != s.Name || m.GetLocalDiscriminator() != uint32(s.Local) || m.GetSequence() != 7 {
			t.Fatalf("session %d: %v", i, m)
		}
	}
}

func TestWatcherKeepsItsEventsUnlessItStopsReadingFarBehind(t *testing.T) {
	for name, tc := range map[string]struct {
		events      int
		pause, each time.Duration // before it reads, and for each event
		want        error
	}{
		"10,000 sessions fail, and it reads slowly": {50_000, stoppedAfter / 2, 10 * time.Millisecond, event.ErrClosed},
		"it stops, and little happens":              {stoppedBacklog, time.Hour, 0, event.ErrClosed},
		"it stops, and much happens":                {50_000, time.Hour, 0, event.ErrBehind},
		"it reads, but the feed has overflowed":     {140_000, 0, time.Second, event.ErrBehind},
	} {
		synctest.Test(t, func(t *testing.T) {
			var feed event.Feed[status.Event]
			var last uint64
			w := &watcher{feed: &feed, subscription: feed.Subscribe(), stream: func(m *api.WatchResponse) error {
				if m == nil {
					time.Sleep(tc.pause)
					return nil
				}
				last++
				if m.GetSequence() != last {
					return fmt.Errorf("event %d came in place of %d", m.GetSequence(), last)
				}
				time.Sleep(tc.each)
				return nil
			}}
			for range tc.events {
				feed.Publish(status.Event{})
			}
			ended := make(chan error)
			go func() { ended <- w.run(t.Context(), func(send sender) error { return send(nil) }) }()
			time.Sleep(stoppedAfter + 2*time.Second)
			kept := len(w.subscription.Events)
			feed.Close(event.ErrClosed)
			err := <-ended
			if behind := errors.Is(err, event.ErrBehind); !errors.Is(err, tc.want) || behind && kept > 0 || !behind && last != uint64(tc.events) {
				t.Errorf("%s: %d events were kept and %d read, then %v", name, kept, last, err)
			}
		})
	}
}

func TestErrorWithTwoCausesAlwaysGetsTheSameCode(t *testing.T) {
	for range 100 {
		if code := connect.CodeOf(withCode(errors.Join(store.ErrWrite, agent.ErrStopped))); code != connect.CodeUnavailable {
			t.Fatal(code)
		}
	}
}
