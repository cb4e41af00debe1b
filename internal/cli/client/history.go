package client

import (
	"cmp"
	"context"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/api/lspoam/v1/lspoamv1connect"
)

// A History is the whole answer to GetHistory.
type History struct {
	Period *api.Period
	Paths  []*api.PathHistory
	Groups []*api.GroupRecord
}

// GetHistory reads that call's stream to its end.
func GetHistory(ctx context.Context, daemon lspoamv1connect.HistoryServiceClient, request *api.GetHistoryRequest) (h History, err error) {
	stream, err := daemon.GetHistory(ctx, request)
	if err != nil {
		return h, err
	}
	defer func() { _ = stream.Close() }()
	for stream.Receive() {
		h.Period = cmp.Or(h.Period, stream.Msg().GetPeriod())
		if p := stream.Msg().GetPath(); p != nil {
			h.Paths = append(h.Paths, p)
		}
		if g := stream.Msg().GetGroup(); g != nil {
			h.Groups = append(h.Groups, g)
		}
	}
	return h, stream.Err()
}
