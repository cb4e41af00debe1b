// Package demo shows the main job between two real daemons on loopback. It
// drives them through the control API alone.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/cli/client"
	"github.com/lspoam/lspoam/internal/cli/render"
)

const (
	timeLimit = 18 * time.Second
	// interval is B's minimum, and so what every session ends up with.
	interval   = 50 * time.Millisecond
	detectTime = 3 * interval
)

type example struct {
	name, fec string
	monitor   *api.Monitor
}

func examples() []example {
	return []example{
		{"ldp", "ldp:192.0.2.2/32", &api.Monitor{Bootstrap: "rfc5884", Interval: "50ms"}},
		{
			"static", "static-lsp:src=192.0.2.1,src-tunnel=7,dst=192.0.2.2,dst-tunnel=9,lsp=1",
			&api.Monitor{Bootstrap: "draft01", Encap: "gach", Timers: "ping", Interval: "10ms"},
		},
		{
			"te", "rsvp:endpoint=192.0.2.2,tunnel=7,ext=192.0.2.1,sender=192.0.2.1,lsp=1",
			&api.Monitor{Bootstrap: "rfc7759", Timers: "ping", Interval: "20ms", Key: new(uint32(7))},
		},
	}
}

// Run describes each step on out, and writes the traffic to capture in pcap format. It fails unless
// every step works.
func Run(ctx context.Context, out, capture io.Writer) error {
	ctx, cancel := context.WithTimeout(ctx, timeLimit)
	defer cancel()
	err := withLab(ctx, capture, func(l *lab) error {
		fmt.Fprintf(out, "Node A is on %v and node B on %v, with a relay between them.\n", l.from, l.to)
		for _, step := range []func(context.Context, io.Writer) error{l.bootstrap, l.cut, l.restore, l.tearDown, l.reflect, l.misconnect} {
			if err := step(ctx, out); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded) {
		return fmt.Errorf("the demo did not finish in %v: %s", timeLimit, err.Error())
	}
	return err
}

func (l *lab) bootstrap(ctx context.Context, out io.Writer) error {
	fmt.Fprintf(out, "\n1. A bootstraps one session in each dialect. B accepts no interval under %v.\n", interval)
	for i, example := range examples() {
		if err := l.addPath(ctx, example.name, example.fec, uint32(100*(i+1)), example.monitor); err != nil {
			return err
		}
	}
	sessions, err := l.awaitUp(ctx)
	for _, session := range sessions {
		fmt.Fprintln(out)
		render.Terms(out, session.GetName()+" is "+session.GetState(), session)
	}
	return err
}

func (l *lab) cut(ctx context.Context, out io.Writer) error {
	fmt.Fprintf(out, "\n2. The relay is cut. The agreed detection time is %v from the last packet.\n\n", detectTime)
	events, err := l.a.Watch(ctx, &api.WatchRequest{})
	if err != nil {
		return err
	}
	defer func() { _ = events.Close() }()
	events.ResponseHeader() // returns once the daemon has subscribed, so no event is missed

	l.relay.cut.Store(true)
	cutAt := time.Now()
	var rows [][]string
	for len(rows) < len(examples()) {
		if !events.Receive() {
			return fmt.Errorf("the cut was not detected: %w", events.Err())
		}
		if e := events.Msg(); e.GetKind() == "state" && e.GetPreviousState() == "up" {
			detected := e.GetTime().AsTime().Sub(cutAt).Round(100 * time.Microsecond)
			rows = append(rows, []string{e.GetName(), fmt.Sprintf("%s, detected %v after the cut", e.GetState(), detected), strings.Join(e.GetDefects(), ", ")})
		}
	}
	slices.SortFunc(rows, slices.Compare)
	render.Table(out, rows)
	return nil
}

func (l *lab) restore(ctx context.Context, out io.Writer) error {
	l.relay.cut.Store(false)
	restoredAt := time.Now()
	sessions, err := l.awaitUp(ctx)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "\n3. The relay is restored, and all are up again after %v.\n\n", time.Since(restoredAt).Round(10*time.Millisecond))
	render.Sessions(out, sessions)
	return nil
}

func (l *lab) tearDown(ctx context.Context, out io.Writer) error {
	for _, example := range examples() {
		if _, err := l.a.RemovePath(ctx, &api.RemovePathRequest{Name: example.name}); err != nil {
			return err
		}
	}
	if _, err := await(ctx, l.b, func(sessions []*api.Session) bool { return len(sessions) == 0 }); err != nil {
		return err
	}
	fmt.Fprintln(out, "\n4. A tears the paths down, and B's sessions go with them.")
	return nil
}

// awaitUp returns A's sessions once both ends are Up at the agreed interval.
func (l *lab) awaitUp(ctx context.Context) ([]*api.Session, error) {
	allUp := func(sessions []*api.Session) bool {
		return len(sessions) == len(examples()) && !slices.ContainsFunc(sessions, func(s *api.Session) bool {
			return s.GetState() != "up" || int64(s.GetDetectTimeUs()) != detectTime.Microseconds()
		})
	}
	if _, err := await(ctx, l.b, allUp); err != nil {
		return nil, err
	}
	return await(ctx, l.a, allUp)
}

func await(ctx context.Context, node client.Client, done func([]*api.Session) bool) ([]*api.Session, error) {
	var last strings.Builder
	for ; ; time.Sleep(10 * time.Millisecond) {
		list, err := node.ListSessions(ctx, &api.ListSessionsRequest{})
		if err != nil {
			return nil, fmt.Errorf("%w; the sessions were:\n%s", err, &last)
		}
		if done(list.GetSessions()) {
			return list.GetSessions(), nil
		}
		last.Reset()
		render.Sessions(&last, list.GetSessions())
	}
}
