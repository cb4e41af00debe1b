package node

import (
	"errors"
	"net/netip"
	"slices"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/dataplane/firewall"
	"github.com/lspoam/lspoam/internal/dataplane/link"
)

// listening is how a System receives routed BFD so far.
type listening struct {
	taps  []*link.Listener // at most one for each IP version
	bound map[netip.AddrPort]bool
	// triedFirewall is set after the one attempt to drop ICMP port unreachable.
	triedFirewall bool
}

// ListenBFD implements Host. It leaves the ports free for another BFD daemon, unless
// it lacks the privilege.
func (s *System) ListenBFD(endpoints []netip.AddrPort, log *zap.Logger) (links []link.Link, _ error) {
	for _, e := range endpoints {
		if s.bound[e] || slices.ContainsFunc(s.taps, func(tap *link.Listener) bool { return tap.Cover(e.Addr()) }) {
			continue
		}
		at := e.Addr()
		if at.Zone() != "" { // or the tap would be tied to one interface
			at = netip.IPv6Unspecified()
		}
		l, err := link.TapBFD(at)
		if err == nil {
			s.taps = append(s.taps, l)
			err = s.keepVRFsOut(l)
			l.Discard()
		} else if errors.Is(err, link.ErrCannotTap) {
			if e.Addr().Zone() == "0" { // its interface does not exist yet
				continue
			}
			l, err = link.BindBFD(e)
			s.bound[e] = err == nil
		}
		if _, err := s.adopt(l, err); err != nil {
			return links, err
		}
		links = append(links, l)
	}
	if len(s.taps) > 0 && !s.triedFirewall && slices.ContainsFunc(endpoints, func(e netip.AddrPort) bool { return !e.Addr().IsLoopback() }) {
		s.dropPortUnreachables(log)
	}
	return links, nil
}

func (s *System) dropPortUnreachables(log *zap.Logger) {
	s.triedFirewall = true
	table, err := firewall.DropPortUnreachables()
	if err != nil {
		log.Warn("this host will answer some BFD packets with ICMP port unreachable; preventing that needs CAP_NET_ADMIN and nftables", zap.Error(err))
		return
	}
	s.others = append(s.others, table)
}
