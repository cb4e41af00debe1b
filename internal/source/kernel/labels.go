package kernel

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/lspoam/lspoam/internal/dataplane/fib"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

// reusedTime is how long a label that ended here is kept once the kernel switches it. That
// is enough for its sessions to go Down, and then it belongs to another LSP.
const reusedTime = 5 * time.Second

// followPops keeps a label that has ended here for forget_after. Its sessions then report the
// missing entry. If its paths were removed, they would tell their ingresses AdminDown.
func (s *Source) followPops(r *reading) {
	for label, entry := range r.Labels {
		if r.Host.Pops(entry) {
			s.pops[label] = Pop{Interface: entry.Hops[0].Interface}
		}
	}
	for label, pop := range s.pops {
		entry, wait := r.Labels[label], r.node.Kernel.ForgetAfter
		if entry != nil && r.Host.Pops(entry) {
			continue
		} else if entry != nil {
			wait = min(wait, reusedTime)
		}
		if pop.Gone.IsZero() || pop.Gone.After(r.now) {
			pop.Gone = r.now
			s.pops[label] = pop
		}
		if !r.lasts(pop.Gone, wait) {
			delete(s.pops, label)
		}
	}
}

// addEgresses answers for each address and live subnet of the host under a null label. The kernel
// does not say which FEC a label that it pops is for. So that label counts for the addresses of
// the device that gets its packets, and if that is the loopback device, for the node's too.
func (s *Source) addEgresses(r *reading) {
	egress := func(name string, prefix netip.Prefix, label mpls.Label) {
		r.add(named("egress-"+name, 0, path.Path{FEC: lspping.FECStack{lspping.Generic{Prefix: prefix}}, In: &path.In{Label: label, AnyProtocol: true}}))
	}
	poppedTo := make(map[int][]mpls.Label)
	for label, pop := range s.pops {
		poppedTo[pop.Interface] = append(poppedTo[pop.Interface], label)
	}
	for _, a := range r.Host.Addresses {
		host, labels := netip.PrefixFrom(a.Addr(), a.Addr().BitLen()), poppedTo[a.Interface]
		egress(host.String(), host, mpls.ImplicitNull)
		if !r.Host.Interfaces[a.Interface].Down {
			egress(a.Masked().String(), a.Masked(), mpls.ImplicitNull)
		}
		if slices.Contains(r.node.Node.Addresses, a.Addr()) {
			labels = slices.Concat(labels, poppedTo[r.Host.Indexes[cmp.Or(r.node.Node.VRF, "lo")]])
		}
		for _, label := range labels {
			egress(fmt.Sprintf("%v-label-%d", host, label), host, label)
		}
	}
}

// addTransits gives each path a Nil FEC, since the label table has none.
func (s *Source) addTransits(r *reading) {
	for label, entry := range r.Labels {
		if _, endsHere := s.pops[label]; endsHere || entry.Protocol == fib.LDP && r.node.LDP != nil { // ldp knows that one's FEC too
			continue
		}
		r.addOf(entry, func() (all []*path.Path) {
			for place, hop := range entry.Hops {
				if out, _ := r.out(hop); out != nil {
					transit := path.Path{FEC: lspping.FECStack{lspping.Nil{}}, In: &path.In{Label: label}, Out: out, Transit: new(true)}
					all = append(all, named(fmt.Sprintf("transit-%d", label), place, transit))
				}
			}
			return all
		})
	}
}
