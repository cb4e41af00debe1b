package node

import (
	"cmp"
	"errors"
	"net/netip"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/dataplane/link"
)

// vrfSockets is what a System has open in VRFs.
type vrfSockets struct {
	inVRF  map[link.Link]vrfSocket
	tapped []vrfUse
	latest *link.Interfaces // nil until the first call of FollowVRFs
}

type vrfSocket struct {
	*link.UDP
	vrf string
}

func (s *System) vrfDevice(name string) link.Interface {
	return cmp.Or(s.latest, s.interfaces).VRF(name)
}

func (s *System) adoptInVRF(vrf string, l socketLink, u *link.UDP) link.Link {
	if s.inVRF == nil {
		s.inVRF = make(map[link.Link]vrfSocket)
	}
	s.inVRF[l] = vrfSocket{u, vrf}
	adopted, _ := s.adopt(l, nil) // it fails only with the error that it is given
	return adopted
}

// ListenUDPInVRF implements Host.
func (s *System) ListenUDPInVRF(vrf string, local netip.AddrPort, p frame.Protocol) (link.Link, error) {
	u, err := link.ListenUDPInVRF(s.vrfDevice(vrf), local, p)
	if err != nil {
		return nil, err
	}
	return s.adoptInVRF(vrf, u, u), nil
}

// OpenVRF implements Host.
func (s *System) OpenVRF(vrf string, ipv6 bool, log *zap.Logger) (listener, sender link.Link, _ error) {
	tap, out, err := link.OpenVRF(s.vrfDevice(vrf), ipv6)
	if err != nil {
		return nil, nil, err
	}
	s.tapped = append(s.tapped, vrfUse{vrf, ipv6})
	if err := s.keepVRFsOut(s.taps...); err != nil {
		s.tapped = s.tapped[:len(s.tapped)-1]
		_, _ = tap.Close(), out.Close()
		return nil, nil, err
	}
	if !s.triedFirewall {
		s.dropPortUnreachables(log)
	}
	return s.adoptInVRF(vrf, tap, tap.UDP), s.adoptInVRF(vrf, out, out.UDP), nil
}

// FollowVRFs implements Host.
func (s *System) FollowVRFs(all *link.Interfaces) error {
	before, changed := cmp.Or(s.latest, s.interfaces), false
	s.latest = all
	var errs []error
	for _, socket := range s.inVRF {
		if device := all.VRF(socket.vrf); device.Index != before.VRF(socket.vrf).Index {
			errs, changed = append(errs, socket.JoinVRF(device)), true
		}
	}
	if changed {
		errs = append(errs, s.keepVRFsOut(s.taps...))
	}
	return errors.Join(errs...)
}

// keepVRFsOut has taps of the default VRF ignore each VRF that has a tap of its own.
func (s *System) keepVRFsOut(taps ...*link.Listener) error {
	if len(s.tapped) == 0 {
		return nil
	}
	var errs []error
	for _, tap := range taps {
		var indexes []int
		for _, use := range s.tapped {
			if index := s.vrfDevice(use.name).Index; index != 0 && use.ipv6 == tap.IsIPv6() {
				indexes = append(indexes, index)
			}
		}
		errs = append(errs, tap.IgnoreVRFs(indexes))
	}
	return errors.Join(errs...)
}
