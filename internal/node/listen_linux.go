package node

import (
	"errors"
	"net/netip"
	"slices"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/link"
)

// ListenBFD implements Host. It leaves the ports free for another BFD daemon, unless
// it lacks the privilege.
func (s *System) ListenBFD(endpoints []netip.AddrPort, log *zap.Logger) ([]link.Link, error) {
	links, err := openEach(s, tapAddresses(endpoints), link.TapBFD)
	if errors.Is(err, link.ErrCannotTap) {
		return openEach(s, endpoints, link.BindBFD)
	}
	if err == nil && slices.ContainsFunc(endpoints, func(e netip.AddrPort) bool { return !e.Addr().IsLoopback() }) {
		s.hush(log)
	}
	return links, err
}

func openEach[T netip.Addr | netip.AddrPort](s *System, places []T, open func(T) (*link.Listener, error)) ([]link.Link, error) {
	links := make([]link.Link, len(places))
	for i, place := range places {
		var err error
		if links[i], err = s.adopt(open(place)); err != nil {
			return nil, err
		}
	}
	return links, nil
}

// tapAddresses returns one address for each IP version among the endpoints: its only
// one, or else the unspecified address.
func tapAddresses(endpoints []netip.AddrPort) []netip.Addr {
	var taps []netip.Addr
	for _, anywhere := range []netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()} {
		var tap netip.Addr
		for _, e := range endpoints {
			switch a := e.Addr(); {
			case a.Is4() != anywhere.Is4(), a == tap:
			case tap.IsValid():
				tap = anywhere
			default:
				tap = a
			}
		}
		if tap.IsValid() {
			taps = append(taps, tap)
		}
	}
	return taps
}

func (s *System) hush(log *zap.Logger) {
	table, err := link.Hush()
	if err != nil {
		log.Warn("this host will answer some BFD packets with ICMP port unreachable; preventing that needs CAP_NET_ADMIN and nftables", zap.Error(err))
		return
	}
	s.links = append(s.links, table)
}
