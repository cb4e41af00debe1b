package kernel

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/lspoam/lspoam/internal/dataplane/fib"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

// followPops keeps a label that has ended here for forget_after. Its sessions then report the
// missing entry. If its paths were removed, they would tell their ingresses AdminDown.
func (s *Source) followPops(r *reading) {
	for label, entry := range r.Labels {
		if r.Host.Pops(entry) {
			s.pops[label] = time.Time{}
		}
	}
	for label, gone := range s.pops {
		if entry := r.Labels[label]; entry != nil && r.Host.Pops(entry) {
			continue
		}
		if gone.IsZero() {
			gone, s.pops[label] = r.now, r.now
		}
		if !r.lasts(gone, r.node.Kernel.ForgetAfter) {
			delete(s.pops, label)
		}
	}
}

// addEgresses answers for each address and subnet of the host that arrives with a null label. The
// kernel does not say which FEC a label that it pops is for, so each such label counts for the
// addresses that an LSP usually ends at: the node's, and those of the loopback device.
func (s *Source) addEgresses(r *reading) {
	egress := func(name string, prefix netip.Prefix, label mpls.Label) {
		r.add("egress-"+name, 0, path.Path{FEC: lspping.FECStack{lspping.Generic{Prefix: prefix}}, In: &path.In{Label: label, AnyProtocol: true}})
	}
	for _, a := range r.Host.Addresses {
		host := netip.PrefixFrom(a.Addr(), a.Addr().BitLen())
		egress(host.String(), host, mpls.ImplicitNull)
		egress(a.Masked().String(), a.Masked(), mpls.ImplicitNull)
		if r.Host.Interfaces[a.Interface].Local || slices.Contains(r.node.Node.Addresses, a.Addr()) {
			for label := range s.pops {
				egress(fmt.Sprintf("%v-label-%d", host, label), host, label)
			}
		}
	}
}

// addTransits gives each path a Nil FEC, since the label table has none.
func (s *Source) addTransits(r *reading) {
	for label, entry := range r.Labels {
		if _, endsHere := s.pops[label]; endsHere || entry.Protocol == fib.LDP && r.node.LDP != nil { // ldp knows that one's FEC too
			continue
		}
		for place, hop := range entry.Hops {
			if out, _ := r.out(hop); out != nil {
				r.add(fmt.Sprintf("transit-%d", label), place, path.Path{FEC: lspping.FECStack{lspping.Nil{}}, In: &path.In{Label: label}, Out: out, Transit: new(true)})
			}
		}
	}
}
