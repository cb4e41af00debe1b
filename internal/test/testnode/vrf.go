package testnode

import (
	"errors"
	"net/netip"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/dataplane/link"
)

// ListenUDPInVRF fails, since there are no VRFs here.
func (*Host) ListenUDPInVRF(string, netip.AddrPort, frame.Protocol) (link.Link, error) {
	return nil, errors.ErrUnsupported
}

// OpenVRF fails, since there are no VRFs here.
func (*Host) OpenVRF(string, bool, *zap.Logger) (listener, sender link.Link, _ error) {
	return nil, nil, errors.ErrUnsupported
}

// FollowVRFs implements node.Host.
func (*Host) FollowVRFs(*link.Interfaces) error { return nil }
