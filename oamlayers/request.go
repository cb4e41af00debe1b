package oamlayers

import (
	"errors"
	"fmt"
	"math"
	"net/netip"

	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

// An EchoRequest is a whole packet, as RFC 8029 section 4.3 has it: labels, IP with a TTL
// of 1 and the Router Alert option, UDP to port 3503, and the message.
type EchoRequest struct {
	// Labels is top first. Without any, the packet starts with its IP header.
	Labels mpls.Stack
	// Source is where the reply goes. It selects the IP version.
	Source netip.AddrPort
	// Destination is in 127.0.0.0/8, or for IPv6 in ::ffff:127.0.0.0/104 or ::1. It selects
	// among equal-cost paths. The zero value stands for 127.0.0.1, or ::ffff:127.0.0.1.
	Destination netip.Addr
	TOS         uint8
	// NoRouterAlert leaves out the option, as RFC 9570 does.
	NoRouterAlert bool
	Message       lspping.Message
}

// Append appends the packet to b, with its lengths and checksums. The caller adds the
// link's header. It fails for a value that is missing, or does not fit its field.
func (r *EchoRequest) Append(b []byte) ([]byte, error) {
	destination, err := r.destination()
	if err != nil {
		return nil, err
	}
	if err := r.checkLabels(); err != nil {
		return nil, err
	}
	if r.Message.Type != lspping.Request {
		return nil, fmt.Errorf("the message has type %d, not lspping.Request", r.Message.Type)
	}
	message, err := r.Message.Append(nil)
	if err != nil {
		return nil, err
	}
	template := frame.NewTemplate(&frame.Headers{
		Src: r.Source, Dst: netip.AddrPortFrom(destination, lspping.Port),
		TTL: 1, TOS: r.TOS, RouterAlert: !r.NoRouterAlert,
	})
	packet := template.Fill(message)
	if len(packet) > math.MaxUint16 {
		return nil, fmt.Errorf("the IP packet has %d bytes; the most is %d", len(packet), math.MaxUint16)
	}
	return append(r.Labels.Append(b), packet...), nil
}

func (r *EchoRequest) destination() (netip.Addr, error) {
	source, d := r.Source.Addr(), r.Destination
	if !d.IsValid() {
		d = netip.AddrFrom4([4]byte{127, 0, 0, 1})
		if source.Is6() {
			d = netip.AddrFrom16(d.As16())
		}
	}
	switch {
	case !source.IsValid(), source.IsUnspecified(), r.Source.Port() == 0:
		return d, errors.New("the request needs a Source with an address and a port, for its reply")
	case source.Is4In6():
		return d, fmt.Errorf("the source %s is IPv4 in IPv6 form; use %s", source, source.Unmap())
	case d.Is4() != source.Is4():
		return d, fmt.Errorf("the source %s and the destination %s differ in IP version", source, d)
	case !d.Unmap().IsLoopback():
		return d, fmt.Errorf("the destination %s is not in 127.0.0.0/8, ::ffff:127.0.0.0/104 or ::1", d)
	}
	return d, nil
}

func (r *EchoRequest) checkLabels() error {
	for _, e := range r.Labels {
		if e.Label == mpls.ImplicitNull {
			return errors.New("the implicit null label is never sent; leave it out")
		}
		if err := e.Validate(); err != nil {
			return err
		}
	}
	return nil
}
