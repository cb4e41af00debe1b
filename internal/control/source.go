package control

import (
	"context"
	"errors"

	"connectrpc.com/connect"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
)

func (s *service) SetPaths(context.Context, *api.SetPathsRequest) (*api.SetPathsResponse, error) {
	return nil, connect.NewError(connect.CodeUnimplemented, errors.ErrUnsupported)
}

func (s *service) ListPaths(context.Context, *api.ListPathsRequest) (*api.ListPathsResponse, error) {
	return nil, connect.NewError(connect.CodeUnimplemented, errors.ErrUnsupported)
}
