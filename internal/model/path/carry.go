package path

import "errors"

// Carries says why the kernel cannot route user traffic into the path, if so.
func (p *Path) Carries() error {
	switch {
	case p.Peer != nil && p.Peer.Multihop:
		return errors.New("a multihop peer is no next hop")
	case p.Peer != nil:
		return nil
	case p.NoOut != nil:
		return errors.New(p.WhyNoOut())
	case p.Out == nil:
		return errors.New("it has no outgoing side")
	case p.IsPseudowire():
		return errors.New("a pseudowire carries no routed traffic")
	case p.Out.NextHop.Port() != 0:
		return errors.New("no user traffic passes a udp link")
	case p.Out.MAC != MAC{}:
		return errors.New("the kernel needs an IP address as its next hop")
	default:
		return nil
	}
}
