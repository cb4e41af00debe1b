package control

import (
	"context"
	"errors"

	"connectrpc.com/connect"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
)

func (s *service) Trace(context.Context, *api.TraceRequest, *connect.ServerStream[api.TraceResponse]) error {
	return connect.NewError(connect.CodeUnimplemented, errors.ErrUnsupported)
}
