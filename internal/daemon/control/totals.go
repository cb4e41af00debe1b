package control

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/daemon/totals"
)

var errNoTotals = errors.New("the daemon has no state_dir, so it keeps no totals of loss and delay")

// totalsService has no book on a node without a state_dir.
type totalsService struct{ book *totals.Book }

func (s totalsService) GetTotals(_ context.Context, r *api.GetTotalsRequest) (*api.GetTotalsResponse, error) {
	if s.book == nil {
		return nil, connect.NewError(connect.CodeFailedPrecondition, errNoTotals)
	}
	if r.GetName() == "" {
		return nil, connect.NewError(connect.CodeInvalidArgument, errors.New("name: a path's name is needed; ListTotals gives all paths"))
	}
	tables, problems := s.book.Of(r.GetName())
	since := r.GetSince().AsTime()
	return &api.GetTotalsResponse{Quarters: toTotals(tables.Quarters, since), Days: toTotals(tables.Days, since), Problems: problems}, nil
}

func (s totalsService) ListTotals(_ context.Context, r *api.ListTotalsRequest) (*api.ListTotalsResponse, error) {
	if s.book == nil {
		return nil, connect.NewError(connect.CodeFailedPrecondition, errNoTotals)
	}
	sums, problems := s.book.Sums(r.GetSince().AsTime())
	response := &api.ListTotalsResponse{Problems: problems}
	for _, name := range slices.Sorted(maps.Keys(sums)) {
		response.Paths = append(response.Paths, &api.PathTotal{Name: name, Total: toTotal(sums[name])})
	}
	return response, nil
}

func toTotals(rows []totals.Row, since time.Time) (all []*api.Total) {
	for i := range rows {
		if rows[i].Start.Add(rows[i].Elapsed).After(since) {
			all = append(all, toTotal(&rows[i]))
		}
	}
	return all
}

func toTotal(r *totals.Row) *api.Total {
	t := &api.Total{Start: timestamppb.New(r.Start), Elapsed: durationpb.New(r.Elapsed), Suspect: r.Suspect}
	if r.HasLoss() {
		// Lost is negative if traffic that the period before counted as lost came in this one.
		t.Loss = &api.LossTotal{
			Unit:         map[bool]string{false: "packets", true: "octets"}[r.Octets],
			OutboundSent: uint64(r.Outbound.Sent), OutboundLost: uint64(max(r.Outbound.Lost, 0)),
			InboundSent: uint64(r.Inbound.Sent), InboundLost: uint64(max(r.Inbound.Lost, 0)),
		}
	}
	if r.DelaySamples() > 0 {
		us := func(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }
		t.Delay = &api.DelayTotal{Samples: uint64(r.DelaySamples()), MinUs: us(r.MinDelay), MeanUs: us(r.MeanDelay()), MaxUs: us(r.MaxDelay)}
	}
	return t
}
