package control

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/agent"
	"github.com/lspoam/lspoam/internal/daemon/history"
	"github.com/lspoam/lspoam/internal/daemon/journal"
	"github.com/lspoam/lspoam/internal/model/path"
)

const (
	// journalWait is how long a call waits for the journal to catch up.
	journalWait = 10 * time.Second
	// eventsPerMessage keeps a message to some tens of KiB.
	eventsPerMessage = 64
)

var errNoJournal = errors.New("this node keeps no history; give its config a state_dir, and start it again")

// A historyService answers from the journal.
type historyService struct{ *service }

func (s *service) openJournal(ctx context.Context) (journal.Journal, error) {
	if s.journal == nil {
		return journal.Journal{}, errNoJournal
	}
	ctx, cancel := context.WithTimeout(ctx, journalWait)
	defer cancel()
	return s.journal.Journal(ctx)
}

func timeOf(t *timestamppb.Timestamp) time.Time {
	if t == nil {
		return time.Time{}
	}
	return t.AsTime()
}

func (s historyService) GetHistory(ctx context.Context, r *api.GetHistoryRequest, stream *connect.ServerStream[api.GetHistoryResponse]) error {
	h := history.History{Period: history.Period{Start: timeOf(r.GetSince()), End: time.Now().Round(0)}, Name: r.GetName()}
	if h.Start.After(h.End) {
		return connect.NewError(connect.CodeInvalidArgument, errors.New("since: that time is in the future"))
	}
	j, err := s.openJournal(ctx)
	if err != nil {
		return withCode(err)
	}
	for record := range j.Records(ctx, r.GetName()) {
		h.Add(record)
	}
	paths := h.Paths(j.Until.Round(0))
	if err := cmp.Or(ctx.Err(), s.checkKnown(ctx, r.GetName(), len(paths)+h.Groups.Count > 0)); err != nil {
		return err
	}
	first := cmp.Or(h.First, h.End)
	period := &api.Period{Start: timestamppb.New(cmp.Or(h.Start, first)), End: timestamppb.New(h.End), JournalStart: timestamppb.New(first), Problems: j.Problems()}
	period.GroupEventCount = uint32(h.Groups.Count)
	err = stream.Send(&api.GetHistoryResponse{Period: period})
	for i := 0; i < len(paths) && err == nil; i++ {
		err = stream.Send(&api.GetHistoryResponse{Path: toPathHistory(paths[i])})
	}
	for i := 0; i < len(h.Groups.Latest) && err == nil; i++ {
		err = stream.Send(&api.GetHistoryResponse{Group: toGroupRecord(&h.Groups.Latest[i])})
	}
	return err
}

// checkKnown refuses a name that is not in the journal, and is no path's or group's.
func (s historyService) checkKnown(ctx context.Context, name string, inJournal bool) error {
	if _, err := s.node.Protector.Find(name); name == "" || inJournal || err == nil {
		return nil
	}
	return s.do(ctx, func(a *agent.Agent) error {
		if a.Path(name) == nil {
			return fmt.Errorf("%w named %q, and the journal has none in that period", path.ErrUnknown, name)
		}
		return nil
	})
}

func toGroupRecord(r *journal.Record) *api.GroupRecord {
	g := cmp.Or(r.Group, new(journal.Group)) // a line of the journal may lack it
	return &api.GroupRecord{
		Time: timestamppb.New(r.Time), Kind: string(r.Kind), Name: r.Name, Active: g.Active, PreviousActive: g.PreviousActive, Reason: r.Reason,
	}
}

func toPathHistory(p *history.Path) *api.PathHistory {
	out := &api.PathHistory{
		Name: p.Name, Role: string(p.Role), OutageCount: uint32(p.OutageCount),
		Up: durationpb.New(p.Time[history.Up]), Down: durationpb.New(p.Time[history.Down]),
		Maintenance: durationpb.New(p.Time[history.Maintenance]), Unknown: durationpb.New(p.Time[history.Unknown]),
	}
	var picture [history.PictureWidth]byte
	for i, c := range p.Picture {
		picture[i] = [...]byte{history.Up: '-', history.Maintenance: 'm', history.Unknown: '?', history.Down: 'X'}[c]
	}
	out.Picture = string(picture[:])
	for _, o := range p.Outages {
		out.Outages = append(out.Outages, &api.Outage{
			Start: timestamppb.New(o.Start), Length: durationpb.New(o.End.Sub(o.Start)), End: string(o.Ending), Unknown: durationpb.New(o.Unknown),
			Defects: o.Defects.Names(), Reason: o.Reason, Location: o.Location,
		})
	}
	return out
}

func (s historyService) ListEvents(ctx context.Context, r *api.ListEventsRequest, stream *connect.ServerStream[api.ListEventsResponse]) error {
	j, err := s.openJournal(ctx)
	if err != nil {
		return withCode(err)
	}
	next, since, found := new(api.ListEventsResponse), timeOf(r.GetSince()), false
	for record, line := range j.Records(ctx, r.GetName()) {
		found = found || !record.IsMark()
		if !record.IsMark() && !record.Time.Before(since) {
			next.Events = append(next.Events, strings.ToValidUTF8(string(line), "?"))
		}
		if len(next.GetEvents()) == eventsPerMessage {
			if err := stream.Send(next); err != nil {
				return err
			}
			next = new(api.ListEventsResponse)
		}
	}
	if err := cmp.Or(ctx.Err(), s.checkKnown(ctx, r.GetName(), found)); err != nil {
		return err
	}
	next.Problems = j.Problems()
	return stream.Send(next)
}
